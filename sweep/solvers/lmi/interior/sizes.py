"""Which LMIs go to the interior-point method, and what they cost there."""

from sweep.proofs.family import Family

# Products in a least-squares fit of a family's rows, above which the projective method is slower.
_LARGE_BOUND, _LARGE_RATE = 20_000, 150_000


def is_large(family: Family) -> bool:
    return family.rows * family.unknowns**2 > (_LARGE_BOUND if family.is_bound else _LARGE_RATE)


def seconds_of(family: Family) -> float:
    """Of a cell with no neighbours to start from."""
    return 5e-4 + 2e-8 * family.rows * (family.rows - family.unknowns) ** 2
