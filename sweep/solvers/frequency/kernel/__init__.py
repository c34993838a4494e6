"""The compiled search. It starts at `search.py`, and `workspace.py` lays out its memory."""
