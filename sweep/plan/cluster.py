"""The [cluster] table: which batch scheduler to ask for workers, and what to ask of it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import time
from os import PathLike
from pathlib import Path
from typing import Any

from sweep import names
from sweep.errors import InputError
from sweep.plan.axes import whole_number
from sweep.plan.text import read_toml

SCHEDULERS = ("slurm", "pbs", "torque", "sge", "lsf", "htcondor")

_MOST = 10_000  # jobs, and cores of one job
_NUMBER = r"\d{1,15}(?:\.\d{1,9})?"
_CLOCK = re.compile(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]?\d):([0-5]?\d)")
_SPAN = re.compile(
    rf"({_NUMBER}) *(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) *"
)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_SIZE = re.compile(rf"({_NUMBER}) *([mgt])(?:i?b)?")


@dataclass(frozen=True)
class Cluster:
    scheduler: str
    queue: str | None = None
    account: str | None = None
    cores: int = 1  # of one job, which runs a worker on each
    memory: int | None = None  # bytes for one job
    walltime: int = 3600  # seconds
    lifetime: int | None = None
    jobs: tuple[int, int] = (1, 1)  # the least and the most
    interface: str | None = None
    worker_interface: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    python: str | None = None
    directory: Path | None = None
    start_timeout: int = 600  # seconds for a worker to load its libraries and join
    node_timeout: int = 1800  # seconds for nodes to appear that a job would fit

    @property
    def retirement(self) -> int:
        """Seconds into a job after which its workers begin no more tiles."""
        margin = min(self.walltime // 3, max(120, self.walltime // 20))
        return self.lifetime or self.walltime - margin


def read_cluster(source: str | PathLike[str] | Mapping[str, Any]) -> Cluster:
    """From a table, or from a file that has its keys alone or under [cluster]."""
    if isinstance(source, Mapping):
        return _parse(source)
    try:
        table = read_toml(Path(source))
        heading = next((key for key in table if names.find(key, ["cluster"])), None)
        if heading and (above := [key for key in table if names.find(key, _KEYS)]):
            raise InputError(f"{names.quote(above[0])} is above [cluster]. Move it below.")
        return _parse(table[heading] if heading else table)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_cluster(table: object) -> Cluster | None:
    return None if table is None else _parse(table)


def _parse(table: object) -> Cluster:
    if not isinstance(table, Mapping):
        raise InputError(
            f"cluster is {names.quote(table)}. Make it a table, [cluster], or name a file with "
            "--cluster."
        )
    given = {k: v for k, v in names.respell(table, _KEYS, "[cluster]").items() if v is not None}
    if "scheduler" not in given:
        raise InputError(f"[cluster] lacks scheduler. Choose {names.join(SCHEDULERS, 'or')}.")
    values = {}
    for key, value in given.items():
        read, wanted = _KEYS[key]
        if (result := read(value)) is None:
            shown = "not usable" if key == "setup" else names.quote(value)  # it may hold a secret
            raise InputError(f"[cluster] {key} is {shown}. It must be {wanted}.")
        values[key] = result
    cluster = Cluster(**values)
    if cluster.retirement >= cluster.walltime + (cluster.lifetime is None):
        raise InputError("[cluster] lifetime is not below walltime. Shorten it, or leave it out.")
    if cluster.worker_interface and not cluster.interface:
        raise InputError("[cluster] has worker_interface alone. Name this machine's as interface.")
    if cluster.scheduler == "htcondor" and not all("=" in line for line in cluster.directives):
        raise InputError('[cluster] directives must each read "name = value" for htcondor.')
    return cluster


def _scheduler(value: Any) -> str:
    return names.choose(value, SCHEDULERS, "[cluster] scheduler")


def _line(value: object) -> str | None:
    """No quoting keeps a line break inside a scheduler's directive."""
    text = str(value).strip() if type(value) in (str, int) or isinstance(value, PathLike) else ""
    return text if text and text.isprintable() else None


def _lines(value: object) -> tuple[str, ...] | None:
    lines = list(map(_line, value if isinstance(value, list | tuple) else [value]))
    return tuple(filter(None, lines)) if all(lines) else None


def _shell(value: Any) -> tuple[str, ...] | None:
    texts = value if isinstance(value, list | tuple) else [value]
    usable = all(isinstance(text, str) and "\0" not in text for text in texts)
    return tuple(text.strip() for text in texts if text.strip()) if usable else None


def _path(value: object) -> Path | None:
    try:
        return Path(text).expanduser().absolute() if (text := _line(value)) else None
    except RuntimeError:
        return None


def _program(value: object) -> str | None:
    """A bare name is left for the job's PATH."""
    text = _line(value)
    return text if text is None or "/" not in text else str(_path(text) or "") or None


def _count(value: object) -> int | None:
    count = whole_number(value)
    return count if count and count <= _MOST else None


def _jobs(value: object) -> tuple[int, int] | None:
    if not isinstance(value, Mapping):
        return (count, count) if (count := _count(value)) else None
    ends = names.respell(value, ("min", "max"), "[cluster] jobs")
    least = 0 if ends.get("min", 0) in (0, "0") else _count(ends["min"])
    most = _count(ends.get("max"))
    return (least, most) if least is not None and most and least <= most else None


def _memory(value: object) -> int | None:
    """Batch schedulers count in powers of 1024, whichever way the unit is written."""
    if not (size := _SIZE.fullmatch(str(value).strip().lower())):
        return None
    count = int(float(size[1]) * 1024 ** (2 + "mgt".index(size[2])))
    return count if count >= 1 << 20 else None


def _duration(value: object) -> int | None:
    """Schedulers disagree on what 30 and 1:30 mean, so neither is taken."""
    text = value.strftime("%H:%M:%S") if isinstance(value, time) else str(value).strip().lower()
    if len(text) > 100:
        return None
    if clock := _CLOCK.fullmatch(text):
        parts = list(zip(clock.groups("0"), _SECONDS, strict=True))
    else:
        parts = [] if _SPAN.sub("", text) else _SPAN.findall(text)
    return round(sum(float(count) * _SECONDS[unit[0]] for count, unit in parts)) or None


_NAME = "a name in quotes, on one line"
_TIME = 'a time such as "02:30:00", "1-12:00:00", "90m" or "2h"'
_KEYS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "scheduler": (_scheduler, ""),
    "queue": (_line, _NAME),
    "account": (_line, _NAME),
    "cores": (_count, f"a whole number from 1 to {_MOST:,}"),
    "memory": (_memory, 'a size with its unit, such as "4GB" or "500MB"'),
    "walltime": (_duration, _TIME),
    "lifetime": (_duration, _TIME),
    "start_timeout": (_duration, _TIME),
    "node_timeout": (_duration, _TIME),
    "jobs": (_jobs, f"a whole number from 1 to {_MOST:,}, or a range like {{ min = 0, max = 20 }}"),
    "interface": (_line, 'a network interface, such as "ib0"'),
    "worker_interface": (_line, 'a network interface, such as "ib0"'),
    "setup": (_shell, "a list of shell lines in quotes"),
    "directives": (_lines, 'a list of one-line options, such as ["--qos=long"]'),
    "python": (_program, "a program's name or path"),
    "directory": (_path, "a folder's path"),
}
