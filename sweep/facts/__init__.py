"""A run of a method, all that is known of it, and what is claimed. Every analysis reads these."""
