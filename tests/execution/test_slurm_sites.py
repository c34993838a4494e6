"""The habits and passing faults of real sites, shown by wrappers around a real Slurm."""

import io
import json
import os
import re
import time
from math import log2
from pathlib import Path

import pytest

import sweep
from hosts import program
from job_pools import Commands, job_pool, shorten_waits
from servers import says, slurm_cluster, slurm_queue, slurm_queue_ends_empty
from sweep.execution.batch import waits
from sweep.execution.batch.named_jobs import cancel_leftovers

pytestmark = pytest.mark.slow

TIMED_OUT = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"
POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


@pytest.fixture(scope="module")
def slurm():
    with slurm_cluster() as settings, pytest.MonkeyPatch.context() as env:
        env.setenv("SLURM_CONF", settings["SLURM_CONF"])
        yield


@pytest.fixture(autouse=True)
def commands(slurm, tmp_path, monkeypatch):
    shorten_waits(monkeypatch)
    commands = Commands(tmp_path, monkeypatch)
    for name in ("sbatch", "squeue", "scancel"):
        commands.put(name)
    with slurm_queue_ends_empty():
        yield commands


def submitted(name):
    return says("sbatch", "--parsable", "-pclosed", "-o/dev/null", f"-J{name}", "--wrap=true")[0]


def refusal(code):
    return f'echo "sbatch: error: {code}" >&2; echo "sbatch: error: {POLICY}" >&2; exit 1'


@pytest.mark.parametrize(
    "sbatch",
    [
        'echo "Project {other} has 5000 hours left."; $REAL "$@"',
        'echo {other}; $REAL "$@"; echo {other}',
        '$REAL "$@" > /dev/null; echo {other}',
        'shift; $REAL "$@"; echo "Ticket {other} is open."',  # without --parsable
        '$REAL "$@" > /dev/null; echo Thank you.',
    ],
)
def test_a_number_in_a_banner_is_never_cancelled(sbatch, commands):
    other = submitted("thesis")
    commands.put("sbatch", sbatch.format(other=other))
    with job_pool("slurm", queue="closed", jobs=2) as pool:
        pool.await_(lambda: len(slurm_queue()) == 3)
        commands.await_more(pool, "squeue", 3)
        ours = sorted(set(slurm_queue()) - {other}, key=int)
        pool.await_words(f"({', '.join(ours)})")
    assert len(commands.calls("sbatch")) == 1 + 2
    assert slurm_queue() == [other]
    says("scancel", other)


def test_no_variable_hides_a_job_or_undoes_the_config(commands, monkeypatch):
    for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION", "SBATCH_PARTITION"):
        monkeypatch.setenv(name, "short")
    for name in ("SQUEUE_NAMES", "SBATCH_JOB_NAME", "SQUEUE_ACCOUNT", "LOGNAME", "USER"):
        monkeypatch.setenv(name, "nobody")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "1")
    monkeypatch.setenv("SBATCH_ACCOUNT", "site")  # the config has none, so this one counts
    monkeypatch.setattr(waits, "UNLISTED", 0)
    with job_pool("slurm", queue="closed", directives="-J mine") as pool:
        commands.await_more(pool, "squeue", 3)
        assert slurm_queue("--format=%P,%l,%a") == ["closed,1:00:00,site"]
    assert len(commands.calls("sbatch")) == 1


@pytest.mark.parametrize("way", ["directive", "variable", "wrapper"])
def test_a_job_is_followed_to_another_cluster(way, commands, monkeypatch):
    # --clusters needs Slurm's database. Here the real cluster is "other", and the default is empty.
    commands.put("sbatch", 'sed -i /--clusters/d "${@: -1}"; echo "$($REAL "$@");other"')
    elsewhere = '[ "$1" = --clusters=other ] || exit 0; shift'
    commands.put("squeue", f'{elsewhere}; echo "CLUSTER: other"; $REAL "$@"')
    commands.put("scancel", f'{elsewhere}; $REAL "$@"')
    monkeypatch.setattr(waits, "UNLISTED", 0)
    if way == "variable":
        monkeypatch.setenv("SBATCH_CLUSTERS", "other")
        commands.put("sbatch", 'echo "$(env -u SBATCH_CLUSTERS $REAL "$@");other"')
    table = {"directives": "--clusters=other"} if way == "directive" else {}
    with job_pool("slurm", queue="closed", **table) as pool:
        commands.await_more(pool, "squeue", 6)
        assert len(slurm_queue()) == 1
        assert "other" in json.loads(Path("pool/jobs.json").read_text())["servers"]
    assert len(commands.calls("sbatch")) == 1


def test_an_outage_is_waited_out(commands):
    is_over = "echo >> tries; [ $(wc -l < tries) -gt 4 ]"
    commands.put("sbatch", f'{is_over} && exec $REAL "$@"; {TIMED_OUT}')
    with job_pool("slurm", queue="closed") as pool:
        assert len(slurm_queue()) == 1
    (said,) = (line for line in pool.lines if "Socket timed out" in line)
    assert said.startswith("Slurm does not answer")
    assert "[cluster]" not in said


@pytest.mark.parametrize("ending", [TIMED_OUT, "exec sleep 600"])
def test_a_submission_that_timed_out_is_found_by_name(ending, commands, monkeypatch):
    monkeypatch.setattr(waits, "COMMAND", 3 if "sleep" in ending else waits.COMMAND)
    commands.put("sbatch", f'[ -e made ] && exec $REAL "$@"; $REAL "$@" > made; {ending}')
    with job_pool("slurm", queue="closed") as pool:
        commands.await_more(pool, "squeue", 3)
        (job,) = slurm_queue()
        pool.await_words(f"({job})")
    assert Path("made").read_text().split() in ([job], [])  # a busy machine may not have got so far


def test_a_job_that_appears_after_it_was_given_up_is_cancelled(commands):
    commands.put("sbatch", f'[ -e name ] && exec $REAL "$@"; echo "${{2#*=}}" > name; {TIMED_OUT}')
    with job_pool("slurm", queue="closed") as pool:
        (job,) = slurm_queue()
        late = submitted(Path("name").read_text().strip())
        pool.await_(lambda: late not in slurm_queue())
        assert slurm_queue() == [job]


def test_an_outage_without_end_ends_the_run_and_blames_no_key(commands, monkeypatch):
    monkeypatch.setattr(waits, "OUTAGE", 0.5)
    commands.put("sbatch", TIMED_OUT)
    with pytest.raises(sweep.SweepError, match="Slurm does not answer") as end, job_pool("slurm"):
        pass
    assert not isinstance(end.value, sweep.InputError)


def test_a_submit_limit_is_kept_to_and_used(commands):
    within = f"[ $({program('squeue')} -h | wc -l) -lt $(cat limit) ]"
    commands.put("sbatch", f'{within} && exec $REAL "$@"; {refusal("QOSMaxSubmitJobPerUserLimit")}')
    Path("limit").write_text("2")
    with job_pool("slurm", queue="closed", jobs=4) as pool:
        pool.await_words("takes no more of your jobs")
        commands.await_more(pool, "sbatch", 4)
        first = slurm_queue()
        assert len(first) == 2
        Path("limit").write_text("9")
        pool.await_(lambda: len(slurm_queue()) == 4)
        assert set(first) < set(slurm_queue())
    assert sum("takes no more" in line for line in pool.lines) == 1


def test_a_limit_on_one_jobs_size_is_refused_at_once(commands):
    commands.put("sbatch", refusal("QOSMaxWallDurationPerJobLimit"))
    with pytest.raises(sweep.InputError, match="QOSMaxWallDuration"), job_pool("slurm"):
        pass
    assert len(commands.calls("sbatch")) == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [
        # Slurm says the first until its scheduler has looked at the job.
        ({"queue": "short", "walltime": "1h"}, "can never start .Partition(Config|TimeLimit)"),
        ({"directives": "--hold"}, "is held, and nobody has released it .JobHeld"),
    ],
)
def test_a_job_that_cannot_start_ends_the_run_with_slurms_reason(table, words):
    with job_pool("slurm", jobs=2, **table) as pool:
        assert re.search(words, pool.await_failure())


def test_a_job_for_more_nodes_than_there_are_waits_until_node_timeout(commands):
    commands.put("squeue", '$REAL "$@" | sed "s/PartitionDown/PartitionNodeLimit/"')
    with job_pool("slurm", queue="closed") as pool:
        pool.await_words("Slurm says: PartitionNodeLimit")
        commands.await_more(pool, "squeue", 5)
    with job_pool("slurm", queue="closed", node_timeout="1s") as pool:
        assert "(PartitionNodeLimit)" in pool.await_failure()


def test_a_reason_that_may_pass_is_shown_and_waited_out(commands, monkeypatch):
    monkeypatch.setattr(waits, "HELD", 600)
    with job_pool("slurm", queue="closed", directives="--hold") as pool:
        pool.await_words("Slurm says: JobHeld")
        says("scontrol", "release", *slurm_queue())
        pool.await_words("Slurm says: PartitionDown")
        commands.await_more(pool, "squeue", 3)


def test_a_job_that_lingers_as_it_ends_is_cancelled_once(commands, monkeypatch, caplog):
    monkeypatch.setattr(waits, "DRAIN", (0.05, 8))
    monkeypatch.setattr(waits, "DRAINED", 2)
    commands.put("squeue", '$REAL "$@" | sed "s/|CA|/|CG|/"')
    with job_pool("slurm", queue="closed"):
        before = len(commands.calls("squeue"))
    assert len(commands.calls("scancel")) == 1
    assert len(commands.calls("squeue")) - before <= 3 + log2(2 / 0.05)
    assert not caplog.records


def test_many_waiting_jobs_cost_no_more_to_watch_than_one(commands, monkeypatch):
    def counted(function):
        return lambda *given, **more: looks.append(given) or function(*given, **more)

    monkeypatch.setattr(waits, "POLL", (0.1, 60))
    looks = []
    with job_pool("slurm", queue="closed", jobs=200) as pool:
        pool.await_(lambda: time.sleep(0.2) or len(slurm_queue()) == 200)
        before, began = len(commands.calls("squeue")), time.monotonic()
        with monkeypatch.context() as patch:
            for module, name in [(os, "stat"), (os, "listdir"), (os, "scandir"), (io, "open")]:
                patch.setattr(module, name, counted(getattr(module, name)))
            time.sleep(2)
        polls, lasted = len(commands.calls("squeue")) - before, time.monotonic() - began
    assert polls <= 3 + log2(lasted / 0.1)
    assert sum(str(Path("pool").absolute()) in str(look) for look in looks) <= polls + 1
    assert len(commands.calls("scancel")) == 1


def test_without_a_listing_jobs_are_kept_and_then_cancelled_by_name(commands, monkeypatch):
    monkeypatch.setattr(waits, "UNLISTED", 0)
    commands.put("squeue", "echo 'slurm_load_jobs error: Socket timed out' >&2; exit 1")
    with job_pool("slurm", queue="closed") as pool:
        commands.await_more(pool, "squeue", 3)
    assert len(commands.calls("sbatch")) == 1


def test_the_jobs_that_a_service_of_format_1_left_are_cancelled(tmp_path):
    ours, other = submitted("sweep0ab1z"), submitted("sweep0ab1y")
    ledger = tmp_path / "jobs.json"
    ledger.write_text('{"format_version": 1, "scheduler": "slurm", "label": "sweep"}')
    cancel_leftovers(tmp_path)
    assert sorted(slurm_queue()) == sorted([ours, other])
    ledger.write_text('{"format_version": 1, "scheduler": "slurm", "label": "sweep0ab1z"}')
    cancel_leftovers(tmp_path)
    assert slurm_queue() == [other]
    assert not ledger.exists()
    says("scancel", other)
