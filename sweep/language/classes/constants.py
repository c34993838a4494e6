"""What m, L and kappa mean in a method's steps and formulas: the constants of its classes.

Under [functions] the same names are the sweep's own, L = 1 and m = 1/kappa, which a class follows
unless it is given constants. The sweep's are the symbols m and L.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sweep import names
from sweep.errors import InputError
from sweep.language.algebra import scalars
from sweep.language.algebra.scalars import Scalar, symbol
from sweep.language.classes.declarations import Declaration
from sweep.language.syntax import parsing

CONSTANTS = ("kappa", "m", "L")
LIPSCHITZ = "M"  # another spelling of m, unless a class has a constant of this name


@dataclass(frozen=True)
class Constants:
    own: Mapping[str, Scalar] = field(default_factory=dict)  # those that are not the sweep's
    ambiguous: Mapping[str, str] = field(default_factory=dict)  # why, with the remedy
    remarks: Mapping[str, str] = field(default_factory=dict)  # for a user who may mean another
    classless: frozenset[str] = frozenset()  # those that no class has
    used: frozenset[str] = frozenset()  # by the steps, the constraints or the measure

    def spelling(self, name: str) -> str | None:
        """The constant that a name stands for, if any."""
        if name == LIPSCHITZ and (name in self.own or name in self.ambiguous):
            return name
        return names.find(name, CONSTANTS)

    def value(self, name: str) -> Scalar:
        if name in self.ambiguous:
            raise InputError(self.ambiguous[name])
        return self.own[name] if name in self.own else scalars.constants()[name]


def constants_of(
    declarations: Mapping[str, Declaration], values: Mapping[str, Mapping[str, Scalar]]
) -> Constants:
    """`values` has each function's constants, in the sweep's symbols."""
    own: dict[str, Scalar] = {}
    ambiguous: dict[str, str] = {}
    remarks: dict[str, str] = {}
    classless = set()
    for name in ("m", "L", LIPSCHITZ):
        having = {f: v for f, each in values.items() if (v := _constant(each, name)) is not None}
        if listing := [f for f, value in having.items() if isinstance(value, tuple)]:
            ambiguous[name] = (
                f"{listing[0]} has an {name} for each block, so {name} alone is unclear. Write the "
                "value that you mean, or a parameter that [functions] uses too."
            )
            continue
        following = [f for f, value in having.items() if value == symbol(name)]
        distinct = len({in_sweep(value) for value in having.values()})
        listed = names.join([f"{f} has {name} = {text_of(v)}" for f, v in having.items()] or [""])
        if not having:
            classless.add(name)
        elif following and (distinct == 1 or "f" in following or "f" not in having):
            if distinct > 1:
                remarks[name] = f"{name} is read as that of {following[0]}, since {listed}."
        elif distinct > 1:
            ambiguous[name] = (
                f"{name} could be that of more than one function: {listed}. Write the value that "
                "you mean, or a parameter that [functions] uses too."
            )
        elif circular := [f for f in having if _redefines(declarations[f], name, having[f])]:
            ambiguous[name] = (
                f"{name} could be the sweep's own or that of {circular[0]}, since {listed}. Give "
                "the class a number or a parameter, and write that."
            )
        else:
            own[name] = next(iter(having.values()))

    if classless & {"m", "L"}:
        classless.add("kappa")
    elif unclear := [name for name in ("m", "L") if name in ambiguous]:
        ambiguous["kappa"] = f"kappa is L/m, and {ambiguous[unclear[0]]}"
    elif own.keys() & {"m", "L"}:
        meant = scalars.constants() | own
        kappa = (meant["L"] / meant["m"]).cancel()
        if in_sweep(kappa).has(symbol("m")) and in_sweep(kappa) != 1 / symbol("m"):
            ambiguous["kappa"] = (
                f"kappa could be the sweep's own or L/m of the class, which is {text_of(kappa)}. "
                "Write L/m for that of the class."
            )
        elif kappa != scalars.constants()["kappa"]:
            own["kappa"] = kappa
    return Constants(own, ambiguous, remarks, frozenset(classless - {LIPSCHITZ}))


def in_sweep(value: Scalar) -> Scalar:
    """In the units of a sweep, where L = 1."""
    return value.xreplace({symbol("L"): scalars.exact(1)}).cancel()


def text_of(value: Scalar) -> str:
    """As a formula, with kappa in it where that is shorter, or spares a division."""
    by_kappa = value.xreplace({symbol("m"): symbol("L") / symbol("kappa")})
    return str(min(value, by_kappa, key=lambda each: int(each.count_ops())))


def _constant(values: Mapping[str, Scalar], name: str) -> Scalar | None:
    if name == "L" and name not in values and "beta" in values:
        return 1 / values["beta"]  # by default beta is 1/L
    return None if name == "m" and values.get(name) == 0 else values.get(name)


def _redefines(declaration: Declaration, name: str, value: Scalar) -> bool:
    """As in L = "2*L"."""
    text = dict(declaration.constants).get(name) or dict(declaration.constants)["beta"]
    mentioned = names.find(name, parsing.names_in(parsing.parse(text)))
    return bool(mentioned) and in_sweep(value) != in_sweep(symbol(name))
