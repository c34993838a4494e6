"""Keep a second writer out of a store."""
