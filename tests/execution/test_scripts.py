"""The [cluster] table, and the job script that each scheduler gets."""

import os
import re
import shlex
import subprocess
from datetime import time
from pathlib import Path

import dask.config
import pytest

import sweep
from hosts import program, require
from job_pools import Commands
from support import PATIENCE, ROOT, SMALL, command, config, contents
from sweep.plan.cluster import SCHEDULERS, read_cluster

ASKED = {"queue": "q", "account": "acc", "cores": 4, "memory": "8GB", "walltime": "1-02:30:00"}
DIRECTIVES = {
    "slurm": ["-p q", "-A acc", "--cpus-per-task=4", "--mem=8192M", "-t 26:30:00"],
    "pbs": ["-q q", "-A acc", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:30:00"],
    "torque": ["-q q", "-A acc", "-l nodes=1:ppn=4,mem=8192mb", "-l walltime=26:30:00"],
    "sge": ["-q q", "-P acc", "-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:30:00"],
    "lsf": ["-q q", "-P acc", "-n 4", "-M 8589935", "-W 26:30"],
    "htcondor": ['= "q"', "group = acc", "Cores = 4", "Memory = 8589934592", "Status > 95400"],
}


@pytest.fixture(autouse=True)
def no_site_is_asked(tmp_path_factory, monkeypatch):
    """A dry run asks qstat which kind of PBS it is, and reads the units of LSF from a file."""
    folder = tmp_path_factory.mktemp("site")
    Commands(folder, monkeypatch).put("qstat", "echo pbs_version = 22.05.11")
    monkeypatch.setenv("LSF_ENVDIR", str(folder))


def script(**table):
    return sweep.run(config(), cluster=table, dry_run=True).job_script


def shell_of(text):
    """HTCondor's script is one argument, in which both kinds of quote are doubled."""
    if not (found := re.search(r"^Arguments = \"-c '(.*)'\"$", text, re.MULTILINE)):
        return text
    assert not re.search(r"\$\w*\(", found[1]), "HTCondor would expand a macro"
    return found[1].replace("''", "'").replace('""', '"')


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_each_scheduler_is_asked_in_its_own_words(scheduler):
    lines = script(scheduler=scheduler, **ASKED).splitlines()
    for directive in DIRECTIVES[scheduler]:
        assert any(line.endswith(directive) for line in lines), directive


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_text_reaches_the_worker_as_it_was_written_and_setup_is_shell(scheduler, tmp_path):
    nasty = "a b'\";$(touch hacked)`touch hacked`\\ %s #"
    python, folder = tmp_path / f"python{nasty}", tmp_path / nasty
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$GREETING" "$@"\n')
    python.chmod(0o700)
    (folder / "RUN").mkdir(parents=True)
    texts = dict.fromkeys(("queue", "account", "interface", "directory"), nasty)
    setup = ["if true; then  # a comment\n export GREETING=$(echo hi)\nfi"]
    text = script(scheduler=scheduler, python=str(python), setup=setup, **texts)
    subprocess.run(["bash", "-c", shell_of(text)], check=True, timeout=PATIENCE)
    (log,) = folder.glob("RUN/*.log")
    arguments = log.read_text().splitlines()
    assert arguments[0] == "hi"
    assert {f"--interface={nasty}", f"--tls-key={folder}/RUN/tls.key"} <= set(arguments)
    assert not list(tmp_path.rglob("hacked"))
    if scheduler != "htcondor":
        words = [shlex.split(line[1:])[2:] for line in text.splitlines() if line.startswith("#")]
        assert words.count([nasty]) == 2


@pytest.mark.slow
def test_the_real_condor_submit_charges_the_account_and_transfers_nothing():
    require(program("condor_submit"), "HTCondor's condor_submit")
    Path("job.sub").write_text(
        script(scheduler="htcondor", **ASKED | {"account": 'physics.a$(b)"'})
    )
    asked = [program("condor_submit"), "-dry-run", "-", "job.sub"]
    env = os.environ | {"CONDOR_CONFIG": os.devnull}
    lines = subprocess.check_output(asked, env=env, text=True, timeout=PATIENCE).splitlines()
    assert any(line.startswith('AccountingGroup="physics.a$(b)\\".') for line in lines)
    assert 'ShouldTransferFiles="NO"' in lines


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_job_has_one_blas_thread_whatever_the_site_sets(scheduler, tmp_path):
    (python := tmp_path / "python").write_text("#!/bin/sh\necho $OPENBLAS_NUM_THREADS\n")
    python.chmod(0o700)
    (tmp_path / "RUN").mkdir()
    text = script(scheduler=scheduler, python=str(python), directory=tmp_path)
    env = os.environ | {"OPENBLAS_NUM_THREADS": "8"}
    subprocess.run(["bash", "-c", shell_of(text)], check=True, env=env, timeout=PATIENCE)
    assert next(tmp_path.glob("RUN/*.log")).read_text().split()[0] == "1"


def test_lsf_is_asked_for_memory_in_the_sites_unit():
    Path(os.environ["LSF_ENVDIR"], "lsf.conf").write_text("LSF_UNIT_FOR_LIMITS=MB\n")
    assert "#BSUB -M 8590\n" in script(scheduler="lsf", **ASKED)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_the_users_settings_for_dask_jobqueue_change_nothing(scheduler):
    theirs = {"cores": 36, "job-cpu": 36, "ncpus": 36, "queue": "theirs", "account": "theirs"}
    theirs |= {"project": "theirs", "job-extra-directives": ["theirs"], "shebang": "#!/theirs"}
    plain = script(scheduler=scheduler)
    with dask.config.set({"jobqueue": dict.fromkeys(SCHEDULERS, theirs)}):
        assert script(scheduler=scheduler) == plain


@pytest.mark.slow
def test_workers_have_minutes_to_start_unless_the_config_says_otherwise():
    assert "--death-timeout=600 " in script(scheduler="slurm")
    assert "--death-timeout=1800 " in script(scheduler="slurm", start_timeout="30m")


@pytest.mark.parametrize("example", sorted(ROOT.glob("configs/clusters/*.toml")), ids=str)
def test_each_example_gives_a_script(example):
    assert (
        "sweep.execution.batch.worker"
        in sweep.run(config(), cluster=example, dry_run=True).job_script
    )


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    Path("c.toml").write_text(f'{SMALL}\n[cluster]\nscheduler = "PBS"\nwalltime = 01:00:00')
    run = command("run", "c.toml", "--dry-run")
    assert "#PBS -l walltime=01:00:00\n" in run.stdout
    assert "--host=127.0.0.1" in run.stdout
    assert "--lifetime=3420s" in run.stdout
    assert list(tmp_path.iterdir()) == [tmp_path / "c.toml"]


def test_a_choice_of_workers_outranks_the_table_and_the_store_keeps_none_of_it(small_run, client):
    run = sweep.run(small_run.config | {"cluster": {"scheduler": "lsf"}}, client=client)
    assert contents(run.store) == contents(small_run.store)


def test_a_scheduler_that_is_not_installed_is_refused_before_anything_is_written(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sweep.InputError, match="bsub is not on PATH"):
        sweep.run(config(cluster={"scheduler": "lsf"}))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["01:30:00", "90m", "1.5 hours", "1h 30min", time(1, 30)])
def test_a_time_may_be_written_in_many_ways(text):
    assert read_cluster({"scheduler": "sge", "walltime": text}).walltime == 5400


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('partition = "a"', "its keys are scheduler, queue"),
        ('wall_time = "1h"', 'Did you mean "walltime"'),
        ('queue = "a\\ntouch hacked"', "on one line"),
        ('directives = ["-q a\\ntouch hacked"]', "one-line options"),
        ("walltime = 30", '"90m"'),
        ('walltime = "1:30"', '"90m"'),
        ('lifetime = "2h"', "not below walltime"),
        ("start_timeout = 30", '"90m"'),
        ("memory = 4", "with its unit"),
        ("cores = 0", "from 1 to"),
        ("jobs = { min = 3, max = 2 }", "a range like"),
        ("jobs = { most = 2 }", "min and max"),
        ("setup = [1]", "shell lines"),
        ('worker_interface = "ib0"', "alone"),
        ("[cluster]\ncores = 2", "above"),
    ],
)
def test_a_bad_cluster_file_is_refused_with_its_name_and_a_remedy(line, words):
    Path("c.toml").write_text(f'scheduler = "slurm"\n{line}')
    with pytest.raises(sweep.InputError, match=f"^c.toml: .*{words}"):
        sweep.run(config(), cluster="c.toml")
