import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from support import PATIENCE, command, config, contents


def test_a_scheduler_file_joins_the_users_cluster_and_leaves_it_running(small, small_run, client):
    Path("scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    run = command("run", small, "--scheduler", "scheduler.json")
    assert run.returncode == 0, run.stderr
    assert contents("results/small.zarr") == contents(small_run.store)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_a_clear_failure(small):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening, so no one else can have the port
        run = command("run", small, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert run.returncode == 1
    assert run.stderr.startswith("error: cannot join")


@pytest.mark.parametrize(
    "options", [{"scheduler": "absent.json"}, {"workers": 0}, {"workers": 1, "client": object()}]
)
def test_a_bad_choice_of_cluster_is_refused_before_anything_is_written(options, tmp_path):
    with pytest.raises(sweep.InputError):
        sweep.run(config(), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_keeps_its_environment(small):
    Path("script.py").write_text(
        "import os, sweep\n"
        "print('once')\n"
        "run = sweep.run('small.toml', progress=False)\n"
        "print(run.computed_tiles, os.environ.get('PYTHONHASHSEED'))\n"
    )
    run = subprocess.run(
        ["env", "-u", "PYTHONHASHSEED", sys.executable, "script.py"],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert run.stdout == "once\n6 None\n"
    (note,) = run.stderr.splitlines()
    assert note.startswith("note: the best cell is on the edge of the box")
