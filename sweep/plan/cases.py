"""Cells that are not a grid: those that a config lists, and those that it draws from its ranges."""

import hashlib
import logging
import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweep import names
from sweep.analyses.protocol import Request
from sweep.analyses.registry import ANALYSES
from sweep.errors import InputError
from sweep.language.classes.constants import CONSTANTS
from sweep.lazy import lazy_module
from sweep.plan import limits
from sweep.plan.axes import CASE, Column, finite_number, parse_span, whole_number
from sweep.plan.config import Config
from sweep.plan.grid import words_in
from sweep.plan.spreadsheets import read_columns
from sweep.proofs.family import Floats

if TYPE_CHECKING:  # it is slow to load
    from scipy.stats import qmc
else:
    qmc = lazy_module("scipy.stats.qmc")

_log = logging.getLogger(__name__)

_EXAMPLE = 'cases = [{ kappa = 10, h = 1 }, { kappa = 30, h = 1.2 }] or cases = "cells.csv"'
_BITS = 30  # of a coordinate of Sobol's sequence


class Sample(NamedTuple):
    cells: int
    seed: int


def with_cases(
    config: Config, asked: Request, folder: Path
) -> tuple[dict[str, object], Sample | None]:
    """The config's axes, with a `Column` for each that has a value for each case.

    A file of cases is looked for in `folder`, and then in the working directory.
    """
    if config.cases is not None and config.sample is not None:
        raise InputError("cases and sample each give the cells. Keep one.")
    if config.sample is not None:
        sample = _sample_given(config.sample)
        return config.axes | _drawn(config.axes, sample, asked), sample
    if config.cases is None:
        return config.axes, None
    if isinstance(config.cases, str | PathLike):
        columns = _from_file(config.cases, folder, _names_in_use(config, asked))
    else:
        columns = _from_config(config.cases)
    for name in columns:
        if names.find(name, config.axes):
            raise InputError(f"{name} is in both cases and [axes]. Keep one.")
    return {name: Column(values) for name, values in columns.items()} | config.axes, None


def _names_in_use(config: Config, asked: Request) -> list[str]:
    texts = (*config.axes.values(), str(asked.settings.get("schedule", "")))
    words = (word for text in texts for word in words_in(text))
    return [*CONSTANTS, *asked.analysis.axes, *asked.method.parameters, *words]


def _from_file(given: str | PathLike[str], folder: Path, used: Sequence[str]) -> dict[str, Floats]:
    """Results, as `query` exports them, and words, such as labels, are passed over."""
    path = Path(os.path.expanduser(given))
    path = path if os.path.exists(path) and not os.path.exists(folder / path) else folder / path
    results = [CASE, "status", *(n for each in ANALYSES.values() for n in each.description.names)]
    try:
        sheet, kept, labels = read_columns(path, used), {}, []
        for name in sheet.columns:
            if names.find(name, used) or (sheet.has_numbers(name) and name not in results):
                kept[name] = sheet.numbers(name)
            elif name not in results:
                labels.append(names.quote(name))
        _check_count(len(sheet.lines))
    except InputError as error:
        raise InputError(f"cases: {given} {error}") from None
    if labels:
        _log.warning(
            "note: %s has no numbers under %s, so that is left out.", given, names.join(labels)
        )
    return kept


def _from_config(given: Any) -> dict[str, Floats]:
    """From a list of cases, or from a list for each name, as a data frame has."""
    if hasattr(given, "keys"):
        table = {str(name): given[name] for name in given.keys()}  # noqa: SIM118
    elif isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given):
        table = _transposed(given)
    else:
        raise InputError(f"cases is {names.quote(given)}. Write {_EXAMPLE}.")
    is_list = (
        hasattr(each, "__len__") and not isinstance(each, str | Mapping) for each in table.values()
    )
    if not table or not all(is_list) or len({len(each) for each in table.values()}) > 1:
        raise InputError(f"cases is not a list of cells with the same names. Write {_EXAMPLE}.")
    try:
        _check_count(len(next(iter(table.values()))))
    except InputError as error:
        raise InputError(f"cases {error}") from None
    return {name: _numbers(name, values) for name, values in table.items()}


def _transposed(cases: Sequence[Mapping[str, object]]) -> dict[str, list[object]]:
    table: dict[str, list[object]] = {str(name): [] for name in (cases[0] if cases else ())}
    for number, case in enumerate(cases, 1):
        if case.keys() != table.keys():
            first = f"the first has {names.join(list(table) or ['nothing'])}"
            case = names.respell(case, table, f"case {number}", first)
        if missing := [name for name in table if name not in case]:
            raise InputError(
                f"case {number} lacks {names.join(missing)}. Give each the same names."
            )
        for name, values in table.items():
            values.append(case[name])
    return table


def _numbers(name: str, given: Any) -> Floats:
    values = []
    for number, value in enumerate(given, 1):
        try:
            values.append(finite_number(value))
        except InputError as error:
            where = " A formula in other axes belongs under [axes]." if words_in(value) else ""
            raise InputError(f"in case {number}, {name} {error}{where}") from None
    return np.array(values)


def _check_count(cases: int) -> None:
    if not cases:
        raise InputError("lists no cell. Give at least one.")
    if cases > limits.CASES:
        raise InputError(f"has {cases:,} cells, over the limit of {limits.CASES:,}. Use fewer.")


def _sample_given(table: object) -> Sample:
    if not isinstance(table, Mapping):
        raise InputError(f"sample is {names.quote(table)}. Write sample = {{ cells = 1024 }}.")
    table = names.respell(table, Sample._fields, "sample")
    cells, seed = whole_number(table.get("cells")), table.get("seed", 0)
    if cells is None or cells > limits.AXIS_POINTS:
        raise InputError(f"sample needs cells, a whole number from 1 to {limits.AXIS_POINTS:,}.")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"sample has seed = {names.quote(seed)}. Give a whole number from 0 up.")
    return Sample(cells, int(seed))


def _drawn(axes: Mapping[str, object], sample: Sample, asked: Request) -> dict[str, Column]:
    spans = {}
    for name, axis in axes.items():
        if isinstance(axis, Mapping) and not names.find("num", map(str, axis)):
            if names.find(name, (*asked.analysis.axes, *asked.method.counts)):
                raise InputError(f"{name} is a whole number, so it is not sampled. Give it a list.")
            try:
                spans[name] = parse_span(axis)
            except InputError as error:
                raise InputError(f"{name} {error}") from None
    if not spans:
        raise InputError(
            "sample draws from the ranges that have no num, and [axes] has none. Write one as "
            "h = { start = 0, stop = 2 }."
        )
    pairs = zip(spans.items(), _sobol(len(spans), sample), strict=True)
    return {name: Column(span.at(shares), span) for (name, span), shares in pairs}


def _sobol(dimensions: int, sample: Sample) -> Floats:
    """[dimension, cell], inside the unit cube. A larger sample begins with the smaller one.

    A store holds only the seed, so the scrambling must not change with a release of scipy or numpy.
    It is a digital shift, which keeps the sequence's balance.
    """
    sequence = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    points = sequence.random_base2((sample.cells - 1).bit_length())[: sample.cells]
    digests = (hashlib.sha256(f"{sample.seed} {i}".encode()).digest() for i in range(dimensions))
    shifts = [int.from_bytes(digest) % (1 << _BITS) for digest in digests]
    return np.asarray((((points * (1 << _BITS)).astype(np.int64) ^ shifts) + 0.5).T / (1 << _BITS))
