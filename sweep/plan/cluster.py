"""The [cluster] table of a config."""

from typing import TypeAlias

from sweep.errors import InputError

Cluster: TypeAlias = dict[str, object]


def parse_cluster(table: object) -> Cluster | None:
    if table is not None:
        raise InputError(
            "this version cannot submit to batch schedulers. Remove [cluster], and join a running "
            "Dask cluster with --scheduler."
        )
    return None
