"""Theorems in one variable: a bound for every N, or a rate over a range. See docs/theorems.md."""
