"""Fit tiles to the memory and the wall time that workers have, or refuse them beforehand."""

from contextlib import suppress
from dataclasses import replace
from math import prod

import psutil
from distributed.system import memory_limit

from sweep.analyses.descriptions import Description
from sweep.analyses.quantity import TILE_SECONDS
from sweep.errors import InputError
from sweep.names import clock, describe_bytes
from sweep.plan.cluster import Cluster
from sweep.plan.planner import Plan, own_tiling
from sweep.plan.tiles import Tiling
from sweep.plan.timing import seconds_of

_COPIES = 3  # of a tile's numbers, while it is computed, encoded and compressed


def fitted(plan: Plan, jobs: Cluster | None) -> Plan:
    """A tile of our choice fits between a worker's retirement and its job's end."""
    if not (
        jobs and plan.tile_is_free and (margin := jobs.walltime - jobs.retirement) < TILE_SECONDS
    ):
        return plan
    return replace(plan, tiling=own_tiling(plan.grid, plan.quantity, margin))


def refuse_unfit(plan: Plan, tiling: Tiling, workers: int, jobs: Cluster | None) -> None:
    """`workers` are those on this machine. `tiling` is that of the store, which may be older."""
    again = "" if tiling == plan.tiling else " The store has these tiles, so add --overwrite too."
    memory, whose = float("inf"), ""
    if jobs and jobs.memory:
        memory, whose = jobs.memory / jobs.cores, " Or raise memory in [cluster]."
    elif workers:
        memory = memory_of_each(min(workers, len(tiling)))
    if lack := lack_of_memory(plan.quantity.description, tiling, memory):
        raise InputError(f"a worker {lack}{again}{whose}")

    cells = prod(tiling.tile)
    # The count errs high, so a refusal rests on a trial.
    if jobs and cells * plan.quantity.cost.seconds > jobs.walltime:
        seconds = seconds_of(replace(plan, tiling=tiling)) / tiling.cells * cells
        if seconds > jobs.walltime:
            lower = f", or lower `tile` from {cells:,} cells.{again}" if cells > 1 else "."
            raise InputError(
                f"a tile takes about {clock(round(seconds))}, so no job would finish one within "
                f"its wall time of {clock(jobs.walltime)}. Raise walltime in [cluster]{lower}"
            )


def lack_of_memory(description: Description, tiling: Tiling, memory: float) -> str | None:
    """It reads "the worker ..."."""
    numbers = len(description.columns) + sum(prod(part.shape) for part in description.parts)
    cells, each = prod(tiling.tile), _COPIES * 8 * numbers
    if cells * each <= memory:
        return None
    return (
        f"needs about {describe_bytes(cells * each)} for a tile of {cells:,} cells, and has "
        f"{describe_bytes(memory)}. Lower `tile` in the config, or leave it out."
    )


def memory_of_each(workers: int) -> float:
    """Of so many on this machine, within any limit on its processes."""
    share: float = memory_limit() / workers
    with suppress(AttributeError):  # only some systems have such a limit
        own, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        share = min(share, own) if own > 0 else share
    return share
