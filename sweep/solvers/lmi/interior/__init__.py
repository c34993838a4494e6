"""Larger LMIs, whose duals are Gram programs for the interior-point method of `solvers.gram`."""
