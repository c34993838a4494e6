"""Search for the certificates of an LMI family."""
