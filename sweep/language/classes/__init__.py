"""Classes of functions, operators and linear maps, and how a method declares them."""
