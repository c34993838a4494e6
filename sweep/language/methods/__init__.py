"""A method as its user defines it, and the built-in ones."""
