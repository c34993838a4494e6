"""The true linear rate, between a certificate and a witness."""
