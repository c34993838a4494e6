"""[schedule]: a value for each step k = 0, 1, ..., from a formula, a recurrence or a list."""

import ast
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import lcm
from typing import Any, TypeAlias

import numpy as np

from sweep import names
from sweep.errors import InputError
from sweep.interruption import heed
from sweep.language.syntax.formulas import LAST, STEP, Floats, Formula, variables

LONGEST_LIST = 1000
MOST_ENTRIES = 10_000
_NUMBERS = 1 << 22  # that are kept at one time, beside those asked for
_REACH = 1000  # the largest index that a formula may ask for

Place: TypeAlias = tuple[str, int]  # a name and a step


@dataclass(frozen=True)
class Recurrence:
    """`following` gives the value at step k + 1 from what is known at step k."""

    first: Formula
    following: Formula


Entry: TypeAlias = Formula | Recurrence | tuple[Formula, ...]


@dataclass(frozen=True)
class Schedule:
    entries: Mapping[str, Entry]

    @classmethod
    def parse(cls, table: Mapping[str, Any], axes: Collection[str]) -> "Schedule":
        """`axes` are all the other names that a formula may use."""
        if len(table) > MOST_ENTRIES:
            raise InputError(
                f"[schedule] has {len(table):,} entries, over the limit of {MOST_ENTRIES:,}. For a "
                "value at each step, write one list or one recurrence."
            )
        known = variables(axes, table)

        def formula(name: str, given: object) -> Formula:
            try:
                return Formula.of_steps(given, known, table)
            except InputError as error:
                raise InputError(f"[schedule] {name} {error}") from None

        entries: dict[str, Entry] = {}
        for name, given in table.items():
            if isinstance(given, Mapping):
                parts = names.respell(given, ("first", "next"), f"[schedule] {name}")
                if len(parts) < 2:
                    raise InputError(
                        f"[schedule] {name} needs both first and next, as in "
                        f'{{ first = 1, next = "{name}/2" }}.'
                    )
                entries[name] = Recurrence(
                    formula(name, parts["first"]), formula(name, parts["next"])
                )
            elif isinstance(given, list | tuple | np.ndarray) and np.iterable(given):
                if not 1 <= len(given) <= LONGEST_LIST:
                    raise InputError(
                        f"[schedule] {name} has {len(given)} values. "
                        f"Give from 1 to {LONGEST_LIST:,}."
                    )
                entries[name] = tuple(formula(name, each) for each in given)
            else:
                entries[name] = formula(name, given)
        return cls(entries)

    def reading(self, meanings: Mapping[str, Formula]) -> "Schedule":
        """As `Formula.reading`."""

        def one(formula: Formula) -> Formula:
            return formula if formula.uses.isdisjoint(meanings) else formula.reading(meanings)

        def read(entry: Entry) -> Entry:
            if isinstance(entry, Recurrence):
                return Recurrence(one(entry.first), one(entry.following))
            return tuple(map(one, entry)) if isinstance(entry, tuple) else one(entry)

        return Schedule({name: read(entry) for name, entry in self.entries.items()})

    def only(self, wanted: Iterable[str]) -> "Schedule":
        """Without the entries that none of these depends on."""
        needed = self.uses(wanted)
        return Schedule({name: entry for name, entry in self.entries.items() if name in needed})

    def uses(self, wanted: Iterable[str] | None = None) -> set[str]:
        """Every name that these entries depend on, with their own. By default, of all."""
        found = set(self.entries if wanted is None else wanted)
        waiting = list(found & self.entries.keys())
        while waiting:
            new = (
                set().union(*(each.uses for each in _formulas(self.entries[waiting.pop()]))) - found
            )
            found |= new
            waiting += (name for name in new if name in self.entries)
        return found

    @property
    def period(self) -> int:
        """After which its lists repeat together."""
        return lcm(*(len(each) for each in self.entries.values() if isinstance(each, tuple)))

    @property
    def counting_steps(self) -> list[str]:
        """The entries that need not repeat with the lists."""

        def counts(formula: Formula) -> bool:
            has_index = any(isinstance(node, ast.Subscript) for node in ast.walk(formula.tree))
            return has_index or not formula.uses.isdisjoint((STEP, LAST))

        listed = self.entries.items()
        return [k for k, v in listed if isinstance(v, Recurrence) or any(map(counts, _formulas(v)))]

    def resolved(self) -> dict[str, Any]:
        """As a config would give it, in one spelling."""

        def written(entry: Entry) -> Any:
            if isinstance(entry, Recurrence):
                return {"first": entry.first.written, "next": entry.following.written}
            return [each.written for each in entry] if isinstance(entry, tuple) else entry.written

        return {name: written(entry) for name, entry in self.entries.items()}

    def values(
        self,
        steps: Mapping[str, int],
        axes: Mapping[str, Floats],
        where: Callable[[int], str] = lambda _: "",
    ) -> dict[str, Floats]:
        """[step, cell] for the first `steps` of each name. `where` describes a cell.

        All the cells have the same N. Only what is needed is computed, so a formula may look ahead.
        """
        (cells,) = np.broadcast_shapes((1,), *(np.shape(each) for each in axes.values()))
        if cells * len(self.entries) * max(steps.values(), default=0) <= _NUMBERS:
            return self._evaluated(steps, axes, where, _Values())
        # Which values are read, and when, is the same in every cell.
        rehearsal = _Values(log=[])
        self._evaluated(steps, _part(axes, slice(1)), where, rehearsal)
        reads, most_kept = rehearsal.needs()
        size, whole = (
            max(1, _NUMBERS // most_kept),
            {k: np.empty((n, cells)) for k, n in steps.items()},
        )
        for first in range(0, cells, size):
            part, known = slice(first, first + size), _Values(reads=reads.copy())
            within = partial(lambda first, cell: where(first + cell), first)
            for name, values in self._evaluated(steps, _part(axes, part), within, known).items():
                whole[name][:, part] = values
        return whole

    def _evaluated(
        self,
        steps: Mapping[str, int],
        axes: Mapping[str, Floats],
        where: Callable[[int], str],
        known: "_Values",
    ) -> dict[str, Floats]:
        shape = np.broadcast_shapes((1,), *(np.shape(each) for each in axes.values()))
        found = {name: np.empty((count, *shape)) for name, count in steps.items()}
        every = ((name, k) for k in range(max(steps.values(), default=0)) for name in steps)
        for target in ((name, k) for name, k in every if k < steps[name]):
            heed()
            # A stack of our own, since a recurrence may be deeper than Python's.
            answer = known.read(target)
            stack = {target: self._value(target, axes)} if answer is None else {}
            while stack:
                place = next(reversed(stack))
                try:
                    needed = stack[place].send(answer)  # type: ignore[arg-type]
                except StopIteration as result:
                    if not (is_finite := np.isfinite(result.value)).all():
                        raise InputError(
                            f"[schedule] {place[0]} is not finite at step k = {place[1]}"
                            f"{where(int(np.argmin(is_finite)))}. "
                            "Change its formula, or the values that it uses."
                        ) from None
                    stack.popitem()
                    answer = known.add(place, result.value)
                    continue
                except InputError as error:
                    raise InputError(f"[schedule] {place[0]} {error}") from None
                if (answer := known.read(needed)) is None:
                    _check_order(needed, list(stack) if needed in stack else [], place)
                    stack[needed] = self._value(needed, axes)
            found[target[0]][target[1]] = answer
        return found

    def _value(self, place: Place, axes: Mapping[str, Floats]) -> Generator[Place, Floats, Floats]:
        entry, k = self.entries[place[0]], place[1]
        if isinstance(entry, Recurrence):
            entry, k = (entry.following, k - 1) if k else (entry.first, 0)
        elif isinstance(entry, tuple):
            entry = entry[k % len(entry)]
        return entry.at({**axes, STEP: np.float64(k)})  # type: ignore[dict-item]


@dataclass
class _Values:
    """Those worked out so far. Given how often each will be read, it forgets it after the last."""

    reads: Counter[Place] | None = None
    log: list[Place] | None = None  # of every reading
    _known: dict[Place, Floats] = field(default_factory=dict)

    def add(self, place: Place, value: Floats) -> Floats | None:
        """It is read at once, by what asked for it."""
        self._known[place] = value
        return self.read(place)

    def read(self, place: Place) -> Floats | None:
        if (value := self._known.get(place)) is None:
            return None
        if self.log is not None:
            self.log.append(place)
        if self.reads is not None:
            self.reads[place] -= 1
            if not self.reads[place]:
                del self._known[place]
        return value

    def needs(self) -> tuple[Counter[Place], int]:
        """By its log: how often each value is read, and the most that must be kept at one time."""
        log = self.log or []
        last, kept, most = {place: i for i, place in enumerate(log)}, set(), 1
        for i, place in enumerate(log):
            kept.add(place)
            most = max(most, len(kept))
            if last[place] == i:
                kept.remove(place)
        return Counter(log), most


def _part(axes: Mapping[str, Floats], cells: slice) -> dict[str, Floats]:
    return {name: values[cells] if np.size(values) > 1 else values for name, values in axes.items()}


def _formulas(entry: Entry) -> tuple[Formula, ...]:
    if isinstance(entry, Recurrence):
        return entry.first, entry.following
    return entry if isinstance(entry, tuple) else (entry,)


def _check_order(needed: Place, waiting: list[Place], asking: Place) -> None:
    if waiting:
        circle = [f"{name}[{k}]" for name, k in (*waiting[waiting.index(needed) :], needed)]
        shown = circle if len(circle) < 8 else [*circle[:3], "...", *circle[-3:]]
        raise InputError(
            f"[schedule] is circular: {' -> '.join(shown)}. For a value that depends on its own "
            'past, write a recurrence, as in { first = 1, next = "..." }.'
        )
    if needed[1] > _REACH:
        raise InputError(
            f"[schedule] {asking[0]} looks ahead to {needed[0]}[{needed[1]}], past the limit of "
            f"{_REACH:,} steps. For a sequence that runs backwards, index a recurrence by N - k."
        )
