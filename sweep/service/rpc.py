"""Calls to the service. They are one more operation of its Dask scheduler.

Dask does not promise that a scheduler takes new operations. Where it will not, a whole Dask client
makes the call by `run_on_scheduler`, which is public and slower.
"""

import asyncio
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import distributed

from sweep.errors import InputError, SweepError
from sweep.execution.connections import SchedulerAddress, address_for, scheduler_file
from sweep.results.sweeps import Job
from sweep.service.state import MARKER

_OPERATION = "ratesweep_1"  # the number is that of the form of requests and replies
_PATIENCE = 10.0  # seconds, for a service that is starting
_CONNECT = 3.0
_REPLY = 600.0

_repliers: WeakKeyDictionary[Any, Callable[[str], str]] = WeakKeyDictionary()  # by scheduler


def answer_with(scheduler: Any, answer: Callable[..., Any]) -> None:
    def reply(request: str) -> str:
        try:
            return json.dumps({"result": answer(**json.loads(request))})
        except (SweepError, OSError) as error:
            return json.dumps({"error": str(error), "input": isinstance(error, InputError)})

    async def handle(request: str) -> str:
        return await _reply_to(request, scheduler)

    _repliers[scheduler] = reply
    with suppress(AttributeError, TypeError):
        scheduler.handlers[_OPERATION] = handle


async def _reply_to(request: str, dask_scheduler: Any) -> str:
    # The scheduler must not wait for a disk.
    return await asyncio.to_thread(_repliers[dask_scheduler], request)


def service_file(scheduler: str | PathLike[str]) -> Path:
    """It need not exist, as long as its folder is a service's."""
    path = scheduler_file(str(scheduler))
    if not (address_for(str(path)).state if path.is_file() else (path.parent / MARKER).is_file()):
        raise InputError(
            f"{scheduler} is not the file of a service. Start one with `sweep serve --state DIR`, "
            "and give --scheduler DIR/scheduler.json."
        )
    return path


def call(path: Path, **request: Any) -> Any:
    """Every request is safe to repeat. The file is read each time, as a restart changes it."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            reply = _send(address_for(str(path)), json.dumps(request)) if path.exists() else None
        except (OSError, InputError):
            reply = None
        if reply is not None:
            break
        if time.monotonic() > deadline:
            raise SweepError(
                f"no service answers to the address and keys in {path.parent}. If it has stopped, "
                f"`sweep serve --state {path.parent}` starts it again and resumes its sweeps."
            )
        time.sleep(0.2)
    if "error" in reply:
        raise (InputError if reply["input"] else SweepError)(reply["error"])
    return reply["result"]


def _send(service: SchedulerAddress, request: str) -> Any:
    pool = ThreadPoolExecutor(1)  # a notebook's own thread is running a loop already
    try:
        return pool.submit(asyncio.run, _exchange(service, request)).result()
    except OSError:
        raise
    except Exception as error:
        raise SweepError(f"the service failed with {error!r}.") from error
    finally:
        pool.shutdown(wait=False)


async def _exchange(service: SchedulerAddress, request: str) -> Any:
    try:
        return json.loads(await _by_operation(service, request))
    except OSError:
        raise
    except Exception:
        return json.loads(await _by_client(service, request))


async def _by_operation(service: SchedulerAddress, request: str) -> Any:
    keys = service.security().get_connection_args("client")
    async with distributed.rpc(
        service.address, connection_args=keys, timeout=_CONNECT
    ) as scheduler:
        return await asyncio.wait_for(getattr(scheduler, _OPERATION)(request=request), _REPLY)


async def _by_client(service: SchedulerAddress, request: str) -> Any:
    async with distributed.Client(
        service.address,
        security=service.security(),
        timeout=_CONNECT,
        asynchronous=True,
        set_as_default=False,
    ) as client:
        return await asyncio.wait_for(client.run_on_scheduler(_reply_to, request), _REPLY)


def table_of(resolved: dict[str, Any], tile_is_free: bool, compare: bool) -> dict[str, Any]:
    """The config that gives a plan again."""
    return resolved | {"compare": compare} | ({"tile": None} if tile_is_free else {})


def ask_service(scheduler: str | PathLike[str], verb: str, **arguments: Any) -> tuple[Job, ...]:
    replies = call(service_file(scheduler), verb=verb, **arguments)
    return tuple(Job(**{key.name: each[key.name] for key in fields(Job)}) for each in replies)
