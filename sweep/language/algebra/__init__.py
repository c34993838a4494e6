"""Scalars, vectors and quadratic forms, with the dimension factored out."""
