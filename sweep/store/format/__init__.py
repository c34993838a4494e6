"""What is in a store, now and in earlier formats."""
