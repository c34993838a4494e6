"""The top-level keys of a config."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, cast

from pydantic import BaseModel, Field, ValidationError

from sweep import names
from sweep.analyses.protocol import DEFAULT_HISTORY
from sweep.analyses.registry import ANALYSES, keys_of
from sweep.errors import InputError
from sweep.language import limits
from sweep.language.methods.catalogue import LISTED
from sweep.plan.spreadsheets import TABLE_SUFFIXES
from sweep.solvers.bisection import DEFAULT_TOLERANCE
from sweep.solvers.lmi.certification import SOLVERS


def _one_of(choices: Any) -> str:
    return names.join((f'"{choice}"' for choice in choices), "or")


class Config(BaseModel, frozen=True):
    """Each description completes the sentence "It must be ..."."""

    algorithm: Annotated[Any, Field(description=f"a table, [algorithm], or {_one_of(LISTED)}")]
    analysis: Annotated[str, Field(description=_one_of(ANALYSES))]
    axes: Annotated[dict[str, Any], Field(description="a table, [axes], of kappa and parameters")]
    store: Annotated[str | None, Field(min_length=1, description="a path in quotes")] = None
    tuning: Annotated[str | None, Field(description="a name in quotes")] = None
    tolerance: Annotated[float, Field(gt=0, lt=1, description="a number between 0 and 1")] = (
        DEFAULT_TOLERANCE
    )
    solver: Annotated[str, Field(description=_one_of(SOLVERS))] = "native"
    certificates: Annotated[bool, Field(description="true or false")] = True
    functions: Any = None
    tile: Any = None
    history: Any = DEFAULT_HISTORY
    compare: Annotated[bool, Field(description="true or false")] = False
    cluster: Any = None
    cases: Any = None
    sample: Any = None


def parse_config(table: Mapping[str, Any]) -> tuple[Config, dict[str, Any]]:
    """With the keys that belong to its analysis."""
    _refuse_misplaced(table)
    stated = next((v for k, v in table.items() if names.find(str(k), ["analysis"])), "")
    analysis = ANALYSES.get(names.find(str(stated), ANALYSES) or "")
    own = analysis.keys if analysis else keys_of(ANALYSES.values())
    _refuse_keys_of_others(table, own)
    given = names.respell(table, (*Config.model_fields, *own), "the config")
    settings = {key: given.pop(key) for key in own if key in given}
    if given.get("cases") is not None:
        given.setdefault("axes", {})
    try:
        config = Config.model_validate(given)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        key = str(error["loc"][0])
        state = "missing" if error["type"] == "missing" else names.quote(error["input"])
        wanted = Config.model_fields[key].description
        raise InputError(f"{key} is {state}. It must be {wanted}.") from None
    return config, settings


def _refuse_keys_of_others(table: Mapping[str, Any], own: Collection[str]) -> None:
    for key in (str(key) for key in table if not names.find(str(key), own)):
        if owners := [
            name for name, analysis in ANALYSES.items() if names.find(key, analysis.keys)
        ]:
            raise InputError(
                f"{names.quote(key)} belongs to the analysis {_one_of(owners)}. Leave it out."
            )


def _refuse_misplaced(table: Mapping[str, Any]) -> None:
    """TOML files a key under the last heading, which surprises whoever appends a line."""
    for heading, entries in table.items():
        found = names.find(str(heading), ["axes", "algorithm", "functions"])
        for key, value in entries.items() if found and isinstance(entries, Mapping) else ():
            if _is_top_level(str(key), value):
                raise InputError(f"{names.quote(key)} is under [{found}]. Move it above that line.")


def _is_top_level(key: str, value: object) -> bool:
    """A parameter or a function may be called cases or sample, so there the value decides."""
    match names.find(key, Config.model_fields), value:
        case "cases", [Mapping(), *_]:
            return True
        case "cases", str(text):
            return text.lower().endswith(TABLE_SUFFIXES)
        case "sample", Mapping() as table:
            return bool(names.find("cells", map(str, table)))
        case name, _:
            return name not in (None, "cases", "sample")


def history_given(value: object) -> int:
    value = int(value) if isinstance(value, str) and value.strip() in set("0123456789") else value
    if isinstance(value, bool) or value not in range(limits.HISTORY + 1):
        raise InputError(
            f"history is {names.quote(value)}. Give a whole number from 0 to the limit of "
            f"{limits.HISTORY}."
        )
    return int(cast(int, value))
