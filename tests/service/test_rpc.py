"""Calls reach the service even if Dask takes no operations of ours."""

import json

import pytest

import sweep
from sweep.execution import clusters, connections
from sweep.service import rpc


def double(number):
    if number < 0:
        raise sweep.InputError("it is negative.")
    return 2 * number


@pytest.mark.parametrize("gone", ["a client", "rpc", "handlers"])
def test_either_way_of_calling_is_enough(gone, tmp_path, monkeypatch):
    with clusters.own_client(0, security=connections.make_keys(tmp_path)) as client:
        scheduler, file = client.cluster.scheduler, tmp_path / "scheduler.json"
        file.write_text(json.dumps({"address": scheduler.address, connections.OURS: 1}))
        rpc.answer_with(scheduler, double)
        if gone == "handlers":
            del scheduler.handlers[rpc._OPERATION]
        else:
            monkeypatch.delattr("distributed.rpc" if gone == "rpc" else "distributed.Client")
        assert rpc.call(file, number=21) == 42
        with pytest.raises(sweep.InputError, match="negative"):
            rpc.call(file, number=-1)
