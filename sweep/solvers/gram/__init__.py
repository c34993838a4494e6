"""Solvers and checkers of Gram programs (see `proofs.gram_program`)."""
