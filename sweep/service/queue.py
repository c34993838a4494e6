"""The service's sweeps. Each runs as `sweep run` would, in a thread, on the shared workers."""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from threading import Event, Lock, RLock, Thread
from typing import Any

from sweep import names
from sweep.errors import InputError, SweepError
from sweep.execution.driver import ProgressListener
from sweep.execution.worker_source import WorkerSource
from sweep.plan.paths import store_path, without_secrets
from sweep.plan.planner import Plan, make_plan
from sweep.results.sweeps import Job
from sweep.service.rpc import table_of
from sweep.service.state import SavedSweep, State
from sweep.store.format import layout
from sweep.store.plans import differences
from sweep.store.reading import Store
from sweep.store.reservation import admit

_log = logging.getLogger(__name__)

# Runs a whole sweep. The flags say whether to overwrite, to show progress, and to extend.
Execute = Callable[[Plan, WorkerSource, bool, bool, ProgressListener, bool], object]

_AT_ONCE = 64  # sweeps, each with a thread, a lock and tasks on every worker
_WIND_DOWN = 15.0  # seconds


@dataclass
class _Sweep(ProgressListener):
    record: SavedSweep
    state: State
    lock: RLock
    thread: Thread | None = None
    stop: Event = field(default_factory=Event)
    surveyed: Event = field(default_factory=Event)

    @property
    def is_active(self) -> bool:
        return self.record.state in ("queued", "running")

    def change(self, **changes: Any) -> None:
        with self.lock:
            vars(self.record).update(changes)
            self.state.save(self.record)

    def claimed(self, cells: int, tiles: int, of: int) -> None:
        # Saved before any tile is computed, so that a restart cannot clear the store again.
        self.change(overwrite=False, done=cells, finished_tiles=tiles, tiles=of)
        self.surveyed.set()

    def begun(self) -> None:
        with self.lock:
            if self.record.state == "queued" and not self.stop.is_set():
                self.change(state="running")

    def advanced(self, cells: int) -> None:
        self.record.done += cells
        self.record.finished_tiles += 1


class SweepQueue:
    def __init__(self, state: State, place: WorkerSource, execute: Execute) -> None:
        self._state, self._place, self._execute = state, place, execute
        self._lock, self._planning = RLock(), Lock()
        self._sweeps = {each.id: _Sweep(each, state, self._lock) for each in state.records()}
        self._closed = False

    def resume(self) -> None:
        with self._lock:
            unfinished = [sweep for sweep in self._sweeps.values() if sweep.is_active]
            for sweep in unfinished:
                sweep.record.state = "queued"
                _log.info("Resuming %s: %s", sweep.record.id, sweep.record.store)
            self._dispatch()
        deadline = time.monotonic() + 5  # records lag behind their stores, and clients would see it
        for sweep in unfinished:
            sweep.surveyed.wait(deadline - time.monotonic())

    def close(self) -> None:
        """Unfinished sweeps stay so in their records, for the next service."""
        with self._lock:
            self._closed = True
            threads = [sweep.thread for sweep in self._sweeps.values() if sweep.thread]
            for sweep in self._sweeps.values():
                sweep.stop.set()
        deadline = time.monotonic() + _WIND_DOWN
        for thread in threads:
            thread.join(deadline - time.monotonic())

    def answer(self, verb: str, **arguments: Any) -> list[dict[str, Any]]:
        actions: dict[str, Any] = {
            "submit": self._submit,
            "status": self._status,
            "cancel": self._cancel,
        }
        return [asdict(self._describe(sweep.record)) for sweep in actions[verb](**arguments)]

    def _submit(
        self, store: str, config: dict[str, Any], overwrite: bool, extend: bool = False
    ) -> list[_Sweep]:
        with self._planning:
            plan = make_plan(config, store, screen=lambda plan: _screen(plan, overwrite, extend))
            here = [each for each in self._status(None) if _same_place(each.record.store, store)]
            same = [each for each in here if not differences(plan, each.record.config)]
            with self._lock:
                if active := next((each for each in here if each.is_active), None):
                    return [self._join(active, plan)]
            resumes = admit(plan, overwrite, extend)
            if same and resumes and same[-1].record.state == "done" and _is_complete(plan):
                return same[-1:]
            with self._lock:
                sweep = self._enter(plan, overwrite, extend, same[-1] if same else None, resumes)
                self._dispatch()
        _log.info("Accepted %s: %s", sweep.record.id, store)
        return [sweep]

    def _join(self, active: _Sweep, plan: Plan) -> _Sweep:
        record = active.record
        if found := differences(plan, record.config):
            raise InputError(
                f"{record.store} is being written by {record.id}, which differs in "
                f"{names.join(found)}. Choose another --store, or cancel that sweep first."
            )
        active.change(compare=record.compare or plan.compare)
        return active

    def _enter(
        self, plan: Plan, overwrite: bool, extend: bool, earlier: _Sweep | None, resumes: bool
    ) -> _Sweep:
        record = SavedSweep(
            id=secrets.token_hex(4),
            number=1 + max((each.record.number for each in self._sweeps.values()), default=0),
            store=str(plan.store),
            config=plan.resolved(),
            tile_is_free=plan.tile_is_free,
            compare=plan.compare,
            total=plan.tiling.cells,
            tiles=len(plan.tiling),
            overwrite=overwrite,
            extend=extend,
        )
        if earlier:
            kept = ("id", "number", *(("done", "finished_tiles", "tiles") if resumes else ()))
            earlier.change(**vars(record) | {key: getattr(earlier.record, key) for key in kept})
            return earlier
        self._state.save(record)  # an id is given out only for what would survive a kill
        return self._sweeps.setdefault(record.id, _Sweep(record, self._state, self._lock))

    def _status(self, job: str | None) -> list[_Sweep]:
        with self._lock:
            if job is not None and job not in self._sweeps:
                hint = names.suggestion(job, self._sweeps)
                raise InputError(
                    f"the service has no sweep {names.quote(job)}. `sweep status` lists them.{hint}"
                )
            return list(self._sweeps.values()) if job is None else [self._sweeps[job]]

    def _cancel(self, job: str) -> list[_Sweep]:
        (sweep,) = self._status(job)
        with self._lock:
            thread = sweep.thread
            if sweep.is_active:
                sweep.change(state="cancelled")
                sweep.stop.set()
                _log.info("Cancelled %s.", job)
        if thread:
            thread.join(_WIND_DOWN)
        return [sweep]

    def _describe(self, record: SavedSweep) -> Job:
        with self._lock:
            shown = ("id", "state", "done", "total", "store", "finished_tiles", "tiles", "error")
            note = self._place.demand.note if record.state in ("queued", "running") else None
            return Job(**{key: getattr(record, key) for key in shown}, note=note)

    def _dispatch(self) -> None:
        """The caller holds the lock. Where not all can start, the smallest go first."""
        busy = [sweep.record.store for sweep in self._sweeps.values() if sweep.thread]
        waiting = [each for each in self._sweeps.values() if each.is_active and not each.thread]
        for sweep in sorted(waiting, key=lambda each: each.record.total):
            # A cancelled sweep holds its store until its thread has ended.
            if not self._closed and len(busy) < _AT_ONCE and sweep.record.store not in busy:
                busy.append(sweep.record.store)
                sweep.stop, sweep.thread = Event(), Thread(target=self._run, args=(sweep,))
                sweep.thread.daemon = True
                sweep.thread.start()

    def _run(self, sweep: _Sweep) -> None:
        record, place = sweep.record, replace(self._place, stop=sweep.stop)
        compare, ending = record.compare, {"state": "done"}
        try:
            with self._planning:
                plan = make_plan(
                    table_of(record.config, record.tile_is_free, compare), record.store
                )
            self._execute(plan, place, record.overwrite, False, sweep, record.extend)
        except Exception as error:
            said = str(error) if isinstance(error, SweepError) else f"it failed with {error!r}."
            ending = {"state": "failed", "error": without_secrets(said)}
        with self._lock:
            if sweep.stop.is_set() or place.client.status != "running":
                ending = {}
            elif ending["state"] == "done" and record.compare != compare:
                ending = {}  # a later submission asked for designs, so it goes round again
            else:
                _log.info("%s %s", record.id, ": ".join(ending.values()))
            with suppress(OSError):  # with a full disk it is at worst resumed once more
                sweep.change(**ending)
            sweep.thread = None
            sweep.surveyed.set()
            if place.client.status == "running":
                self._dispatch()


def _screen(plan: Plan, overwrite: bool, extend: bool) -> None:
    if plan.takes_long_to_check:
        admit(plan, overwrite, extend)


def _same_place(one: str, other: str) -> bool:
    places = (store_path(text) for text in (one, other))
    return len({place.resolve() if isinstance(place, Path) else place for place in places}) == 1


def _is_complete(plan: Plan) -> bool:
    store = Store(plan.store)
    if differences(plan, store.config, store.format_version):  # it is yet to be extended
        return False
    designed = not plan.compare or f"{layout.DESIGNS}/status" in store.arrays
    return bool(store.attributes[layout.COMPLETE] and designed and store.finished().all())
