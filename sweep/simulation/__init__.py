"""Run a method on real functions, to set its errors beside its certified bound."""
