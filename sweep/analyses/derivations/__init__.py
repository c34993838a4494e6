"""A certified point as a proof for people: exact, short, and in the names of the text."""
