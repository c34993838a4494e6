"""Choose cells, read them and sum them up."""
