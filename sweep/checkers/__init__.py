"""Each file checks one kind of proof alone, on the standard library, and is saved beside it."""
