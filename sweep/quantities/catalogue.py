"""The quantity that each `analysis` of a config measures."""

from sweep import names
from sweep.facts.claims import ALL_STEPS, LONG_RUN
from sweep.quantities import horizon, linear_rate, noise_floor, sublinear, true_rate
from sweep.quantities.requests import Kind

KINDS: dict[str, Kind] = {
    "fazlyab": Kind(linear_rate.measured_by),
    "interpolation": Kind(linear_rate.measured_by, keys=("schedule",), keeps_history=True),
    "two_sided": Kind(true_rate.measured_by),
    "horizon": Kind(
        horizon.measured_by,
        axes=("N",),
        keys=("measure", "initial", "aggregate", "start", "schedule"),
        needs_kappa=False,
        measure="function_gap",
    ),
    "sublinear": Kind(
        sublinear.measured_by,
        keys=("measure", "initial", "start"),
        needs_kappa=False,
        keeps_history=True,
        measure="function_gap",
        when=ALL_STEPS,
    ),
    "noise_floor": Kind(
        noise_floor.measured_by,
        keys=("measure",),
        needs_kappa=False,
        keeps_history=True,
        measure="distance",
        when=LONG_RUN,
    ),
}


def kind_named(analysis: str) -> tuple[str, Kind]:
    """With the analysis's name as we spell it."""
    name = names.choose(analysis, KINDS, "analysis")
    return name, KINDS[name]
