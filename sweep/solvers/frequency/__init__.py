"""Search for the certificates and the witnesses of the true rate."""
