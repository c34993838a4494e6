"""Notes on text that is read in one way, where its user may have meant another."""

import ast
import inspect
import re
from collections.abc import Iterable, Sequence

from sweep import names
from sweep.language.classes.constants import CONSTANTS
from sweep.language.syntax.steps import Line, Steps

_RENAME = "To be sure, give each value a name of its own."


def on_letter_case(texts: Iterable[str]) -> tuple[str, ...]:
    """Papers often mean by M, or by l, another constant than m or L."""
    words = set(re.findall(r"\w+", " ".join(texts)))
    return tuple(
        f"{typed} is taken as {meant}, the {what}, since letter case is ignored. If you mean "
        "another number, give it another name."
        for typed, meant, what in (("M", "m", "strong convexity"), ("l", "L", "smoothness"))
        if typed in words
    )


def on_step_letters(texts: Iterable[str], given: Iterable[str]) -> tuple[str, ...]:
    """Papers often count their steps with n, or take K of them. Those `given` have values."""
    words = set(re.findall(r"\w+", " ".join(texts))).difference(given)
    said = {
        "n": "n is read as N, the number of steps. The step's counter is k.",
        "K": "K is read as k, the step's counter. The number of steps is N.",
    }
    return tuple(note for typed, note in said.items() if typed in words)


def on_spellings(typed: Iterable[str]) -> tuple[str, ...]:
    """Papers often have both a and A."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(typed):
        spellings.setdefault(names.find(name, spellings) or name, []).append(name)
    return tuple(
        f"{names.join(each)} are one name, since letter case is ignored. If you mean two things, "
        "rename one."
        for name, each in spellings.items()
        if each[1:] and not names.find(name, ("m", "L"))
    )


def on_steps(written: Steps, later: Sequence[Line]) -> tuple[str, ...]:
    """`later` are the lines that are read after the steps: constraints and measures."""
    setters: dict[str, list[int]] = {}
    notes = []
    for i, line in enumerate(written.steps):
        if isinstance(line.tree, ast.Expr):
            read = (names.find(name, setters) for name in line.variables(ast.Load))
            notes += [_new_value(line.text, n) for n in read if n and names.find(n, written.states)]
        for name in line.variables(ast.Store):
            setters.setdefault(names.find(name, setters) or name, []).append(i)

    for line in later:
        read = (names.find(name, setters) for name in line.variables(ast.Load))
        places = {name: setters[name] for name in read if name}
        temporaries = [
            at[-1] for name, at in places.items() if not names.find(name, written.states)
        ]
        for name, at in places.items():
            first, last = (names.quote(written.steps[i].text, 120) for i in (at[0], at[-1]))
            reads = f"{names.quote(line.text, 120)} reads {name}"
            if not names.find(name, written.states):
                if at[1:]:
                    notes.append(f"{reads} as it is last set, by {last}. {_RENAME}")
            elif line in written.constraints and (
                at[1:] or max(temporaries, default=-1) > at[0] or "disturbance(" in first.lower()
            ):
                notes.append(f"{reads} from the start of the step, before {first}. {_RENAME}")
    loaded = [name for line in (*written.steps, *later) for name in line.variables(ast.Load)]
    typed = (*written.states, *written.assigned, *loaded)
    return (*dict.fromkeys(notes), *on_letter_case(loaded), *on_spellings(typed))


def on_python(steps: Sequence[str], states: Sequence[str]) -> tuple[str, ...]:
    changed: set[str] = set()
    notes = []
    for step in steps[:-1]:
        found = [node for node in ast.walk(ast.parse(step)) if isinstance(node, ast.Name)]
        if re.match(r"(\w+\.)?require\(", step):
            notes += [_new_value(step, node.id) for node in found if node.id in changed]
        changed |= {n.id for n in found if isinstance(n.ctx, ast.Store) and n.id in states}
    return tuple(dict.fromkeys(notes))


def on_arguments(function: object, states: Sequence[str]) -> tuple[str, ...]:
    """Of a recurrence or a measure in Python, which gets its states by position."""
    if not callable(function):
        return ()
    arguments = list(inspect.signature(function).parameters.values())
    owner = getattr(function, "__name__", "the function")
    notes = [
        f"the argument {each.name} of {owner} gets the state {state}, since states go by position. "
        f"List its arguments and its results in the order {', '.join(states)}."
        for each, state in zip(arguments, states, strict=False)
        if names.find(each.name, states) not in (None, state)
    ][:1]
    notes += [
        f"{each.name} is a constant of the class, so its default {each.default} in {owner} is "
        "ignored. If you mean a number of your own, give it another name."
        for each in arguments[len(states) :]
        if names.find(each.name, CONSTANTS) and each.default not in (each.empty, None)
    ]
    return tuple(notes)


def _new_value(text: str, state: str) -> str:
    return (
        f"{names.quote(text, 120)} reads {state} as it is on that line, not as it was at the start "
        f"of the step. {_RENAME}"
    )
