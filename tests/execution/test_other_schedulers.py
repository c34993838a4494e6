"""PBS, Torque, LSF and HTCondor, by stand-ins that print what their manuals describe."""

from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import sweep
from job_pools import Commands, job_pool, shorten_waits
from support import PATIENCE, config, wait_until
from sweep.execution.batch import job_pool as pool_module
from sweep.execution.batch import waits
from sweep.execution.batch.schedulers.base import Refusal
from sweep.execution.batch.schedulers.catalogue import BY_NAME

BANNER = "echo 'Project 7 has 5000 hours left.'"
# Each has job 41 under the name in the file `name`, until the canceller removes that file.
STAND_INS = {
    "pbs": {
        "qsub": f'{BANNER}; echo "$2" > name; cp "$3" script; echo 41.head.example',
        "qselect": '[ "$4" = "$(cat name)" ] && echo 41.head.example; true',
        "qstat": """[ "$1" = --version ] && { cat version; exit; }
            printf 'Job Id: 41.head.example\\n    Job_Name = %s\\n%b\\n' $(cat name) "$(cat state)"
            """,
        "qdel": "rm name",
    },
    "lsf": {
        "bsub": f"""{BANNER}; echo "$2" > name; cat > script
            echo "Job <41> is submitted to queue <q>."
            """,
        "bjobs": """[ -e name ] || { echo "Job <${@: -1}> is not found" >&2; exit 255; }
            echo "JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME"
            echo "41 me $(head -1 state) q login - $(cat name) Jan  2 10:00"
            [ "$2" != -p ] || tail -n +2 state
            """,
        "bkill": "rm name",
    },
    "htcondor": {
        "condor_submit": f'{BANNER}; echo "$3" > name; echo "41.0 - 41.0"',
        "condor_q": '[ ! -e name ] || echo "41.0 $(head -1 state) $(cat name) $(tail -1 state)"',
        "condor_rm": "rm name",
    },
}
CANCELLED = {"pbs": "41.head.example", "lsf": "41", "htcondor": "41"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    def set_up(scheduler, state, version="pbs_version = 22.05.11"):
        for name, body in STAND_INS[scheduler].items():
            commands.put(name, body)
        Path("state").write_text(state)
        Path("version").write_text(version)
        return commands

    shorten_waits(monkeypatch)
    monkeypatch.setattr(pool_module, "_ROUNDS", 1)
    commands = Commands(tmp_path, monkeypatch)
    return set_up


@pytest.mark.parametrize(
    ("scheduler", "state", "words"),
    [
        (
            "pbs",
            r"    job_state = Q\n    comment = Not Running: Insufficient amount of res\n\tource",
            "PBS says: Not Running: Insufficient amount of resource.",
        ),
        ("pbs", r"    job_state = H\n    Hold_Types = s\n    depend = afterok:7", "PBS queue (41."),
        (
            "lsf",
            "PEND\n Job slot limit reached: 3 hosts;\n",
            "says: Job slot limit reached: 3 hosts.",
        ),
        ("htcondor", "1\nundefined undefined", "HTCondor queue (41)."),
    ],
)
def test_a_job_that_waits_is_shown_and_in_the_end_cancelled_alone(scheduler, state, words, site):
    commands = site(scheduler, state)
    submitter, lister, *_, canceller = STAND_INS[scheduler]
    with job_pool(scheduler) as pool:
        pool.await_words(words)
        commands.await_more(pool, lister, 3)
    assert len(commands.calls(submitter)) == 1
    assert commands.calls(canceller) == [CANCELLED[scheduler]]
    assert not Path("pool/jobs.json").exists()


@pytest.mark.parametrize(
    ("scheduler", "state", "words"),
    [
        ("pbs", r"    job_state = H\n    Hold_Types = u", "is held"),
        ("pbs", r"    job_state = H\n    comment = job held, too many failed attempts", "attempts"),
        ("pbs", "    job_state = C", "left no log"),
        ("lsf", "PSUSP\n Job was suspended by the user;\n", "it (Job was suspended by the user)"),
        ("lsf", "EXIT", "left no log"),
        ("htcondor", "5\n1 via condor_hold (by user me)", "released it (via condor_hold"),
        ("htcondor", "5\n6 Failed to execute /bin/bash", "reason: Failed to execute /bin/bash."),
    ],
)
def test_a_job_that_will_never_run_ends_the_run_with_the_reason(scheduler, state, words, site):
    site(scheduler, state)
    with job_pool(scheduler) as pool:
        assert words in pool.await_failure()


def test_a_job_that_fits_no_node_yet_waits_until_node_timeout(site):
    commands = site("pbs", r"    job_state = Q\n    comment = Can Never Run: ncpus")
    with job_pool("pbs") as pool:
        pool.await_words("PBS says: Can Never Run: ncpus.")
        commands.await_more(pool, "qselect", 5)
    with job_pool("pbs", node_timeout="1s") as pool:
        assert "(Can Never Run: ncpus)" in (failure := pool.await_failure())
    assert "raise node_timeout" in failure


def test_lsf_does_not_wait_for_room_among_the_pending_jobs(site):
    commands = site("lsf", "PEND")
    full = "echo 'User <me>: Pending job threshold reached. Job not submitted.' >&2; exit 255"
    waiting = '[ "$LSB_NTRIES" = 1 ] || exec sleep 600'
    commands.put("bsub", f"[ -e name ] && {{ {waiting}; {full}; }}\n{STAND_INS['lsf']['bsub']}")
    with job_pool("lsf", jobs=2) as pool:
        pool.await_words("LSF takes no more of your jobs for now")


def test_a_submission_that_hangs_holds_up_neither_other_jobs_nor_the_end(site, monkeypatch):
    monkeypatch.setattr(waits, "COMMAND", 2 * PATIENCE)
    commands = site("lsf", "PEND")
    hanging = "[ -e name ] && { echo $$ > hung; exec sleep 600; }"
    commands.put("bsub", f"{hanging}\n{STAND_INS['lsf']['bsub']}")
    with job_pool("lsf", jobs=2) as pool:
        pool.await_(Path("hung").exists)
        Path("state").write_text("PEND\n Another reason;\n")
        pool.await_words("Another reason")
    wait_until(lambda: not psutil.pid_exists(int(Path("hung").read_text())))
    assert commands.calls("bkill") == ["41"]


def test_after_ctrl_c_a_slow_scheduler_is_left_to_another_process(site, monkeypatch, caplog):
    monkeypatch.setattr(waits, "COMMAND", 2 * PATIENCE)
    monkeypatch.setattr(waits, "HURRIED", 0.2)
    commands, listing = site("pbs", "    job_state = Q"), STAND_INS["pbs"]["qselect"]
    commands.put("qselect", f"while [ -e slow ]; do sleep 0.1; done; {listing}")
    with suppress(KeyboardInterrupt), job_pool("pbs") as pool:
        pool.await_words("PBS queue")
        Path("slow").touch()
        raise KeyboardInterrupt
    assert "cancelled in the background" in caplog.text
    assert Path("name").exists()
    Path("slow").unlink()
    wait_until(lambda: commands.calls("qdel") == ["41.head.example"])


def test_a_pbs_job_is_followed_to_the_server_of_its_queue(site):
    commands = site("pbs", "    job_state = Q")
    with job_pool("pbs", queue="long@far") as pool:
        commands.await_more(pool, "qselect", 2)
    assert all(call.endswith(" -q @far") for call in commands.calls("qselect"))
    assert commands.calls("qdel") == ["41.head.example@far"]


def test_torque_is_known_by_its_version_and_asked_for_cores_in_its_own_words(site):
    site("pbs", "    job_state = Q", version="Version: 6.1.3\nCommit: 0000\n")
    table = {"scheduler": "pbs", "cores": 8}
    with job_pool(**table) as pool:
        pool.await_words("Torque queue")
    for text in (
        Path("script").read_text(),
        sweep.run(config(), cluster=table, dry_run=True).job_script,
    ):
        assert "#PBS -l nodes=1:ppn=8\n" in text
        assert "select=" not in text


@pytest.mark.parametrize(
    ("scheduler", "complaint", "kind"),
    [
        ("slurm", "Unable to contact slurm controller (connect failure)", "OUTAGE"),
        ("slurm", "Resource temporarily unavailable", "OUTAGE"),
        ("slurm", "Zero Bytes were transmitted or received", "OUTAGE"),
        ("slurm", "AssocMaxSubmitJobLimit Job violates accounting/QOS policy", "LIMIT"),
        ("slurm", "Job violates accounting/QOS policy (job submit limit, user's size", "LIMIT"),
        ("slurm", "QOSMinCpuNotSatisfied Job violates accounting/QOS policy", "REQUEST"),
        ("slurm", "Requested node configuration is not available", "REQUEST"),
        ("slurm", "Access/permission denied", "UNKNOWN"),
        ("pbs", "qsub: cannot connect to server head (errno=15010)", "OUTAGE"),
        ("pbs", "qsub: would exceed queue generic's per-user limit", "LIMIT"),
        ("torque", "qsub: submit error (Maximum number of jobs already in queue", "LIMIT"),
        ("pbs", "qsub: Job violates queue and/or server resource limits", "REQUEST"),
        ("sge", "error: commlib error: got select error (Connection refused)", "OUTAGE"),
        ("sge", "job rejected: only 2 jobs are allowed per user (current job count: 2)", "LIMIT"),
        ("lsf", "LSF is down. Please wait ...", "OUTAGE"),
        ("lsf", "User <me>: Pending job threshold reached", "LIMIT"),
        ("lsf", "absent: No such queue. Job not submitted", "REQUEST"),
        ("htcondor", "ERROR: Failed to connect to local queue manager", "OUTAGE"),
        ("htcondor", "Number of submitted jobs would exceed MAX_JOBS_PER_OWNER", "LIMIT"),
    ],
)
def test_a_failure_that_passes_is_told_from_a_wrong_request(scheduler, complaint, kind):
    assert BY_NAME[scheduler].refusal(complaint) is Refusal[kind]


def test_a_failure_of_no_known_kind_is_tried_three_times(site):
    commands = site("lsf", "PEND")
    commands.put("bsub", "echo 'The moon is full.' >&2; exit 1")
    with pytest.raises(sweep.SweepError, match="The moon is full"), job_pool("lsf"):
        pass
    assert len(commands.calls("bsub")) == 3
