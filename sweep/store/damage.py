"""What can be wrong with a store: a part of it is lost, or another tool has changed it."""

from collections.abc import Callable, Mapping
from typing import Any

from sweep import names
from sweep.errors import InputError, SweepError
from sweep.plan.paths import Location
from sweep.store.format import layout

REPAIR = "Run `sweep verify --repair`, then `sweep run`, to compute what was lost."
START_AGAIN = "Compute the store again with `sweep run --overwrite`."


class Damage(SweepError):
    """A part of a store is missing or cannot be decoded."""

    def __init__(self, store: Location, part: str, state: str, remedy: str = REPAIR) -> None:
        super().__init__(store, part, state, remedy)
        self.part, self.state = part, state

    def __str__(self) -> str:
        store, part, state, remedy = self.args
        return f"{store / part} is {state}. {remedy}"


class IsCopy(InputError):
    """It can be read as a dataset, and no more."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is a copy that xarray wrote. It has the results, but lacks the "
            "certificates and tiles of a store. Use the original, or copy its folder as it is."
        )


def refuse_reshaped(
    path: Location,
    config: Mapping[str, Any],
    arrays: Mapping[str, Any],
    dims_of: Callable[[str], tuple[str, ...]],
) -> None:
    """`arrays` are those with a chunk for each tile. Each must still be on the config's grid."""
    sizes, tile = layout.sizes_of(config), config["tile"]
    for name, array in arrays.items():
        found = dict(zip(dims_of(name), array.shape, strict=False))
        if list(found)[: len(sizes)] != list(sizes):
            change = f"{name} no longer runs along {names.join(sizes)}"
        elif dim := next((dim for dim in sizes if found[dim] != sizes[dim]), None):
            change = f"{name} has {found[dim]:,} values of {dim}, and its sweep had {sizes[dim]:,}"
        elif array.chunks[: len(tile)] != tuple(tile.values()):
            change = f"{name} has other chunks than the tiles of its sweep"
        else:
            continue
        raise InputError(
            f"{path} was changed by another tool, as by to_zarr(append_dim=...): {change}. Its "
            "certificates no longer fit its cells. xarray.open_zarr still reads it. To add "
            "values, use `sweep run --extend`, or keep sweeps apart on disk and use xarray.concat."
        )
