"""The symbols of an explanation. A user's names stay, and one of ours that clashes gets a hat."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sweep.analyses.paragraphs import OURS
from sweep.language.algebra.printing import LATEX, TEXT, Style
from sweep.language.algebra.relations import ADJOINT, JOINT
from sweep.language.algebra.scalars import Scalar
from sweep.language.tracing.system import System

_GREEK_NAMES = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho
sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))
# A letter that our own formulas may use, with its index.
_OWN_SYMBOL = re.compile(
    r"((?<![A-Za-z])[ABCDIJNPQSVZacksuyzξρλμν](?![A-Za-z])[\dᵢ]*(?:\[[k\d].*?\])?)"
)
_NAME = re.compile(r"(?P<head>.+?)(?:_(?P<tail>\w+)|(?P<number>[\dᵢ]+))?(?:\[(?P<step>.*)\])?")
_AT_MINIMISER = re.compile(r"(∇?)(\w+)\(x\*\)")
_AT_SOLUTION = re.compile(r"([xyu])\*(?:\((\w+)\))?")
_PROSE_SIGNS = {
    "∇": r"$\nabla$", "−": "$-$", "<": "$<$", ">": "$>$", "⟨": r"$\langle$", "⟩": r"$\rangle$",
    "‖": r"$\|$", "²": "$^2$", "ᵀ": r"$^\top$", '"': "''", "`": "'",
}  # fmt: skip
_MORE_SIGNS = str.maketrans({"∂": r"\partial ", "𝔼": r"\mathrm{E}\,", "≈": r"\approx "})


class _Name(NamedTuple):
    head: str  # a Greek letter is spelt out
    subscript: str
    step: str

    @classmethod
    def of(cls, name: str) -> "_Name":
        found = _NAME.fullmatch(name)
        assert found
        index = found["tail"] or found["number"] or ""
        return cls(_GREEK.get(found["head"], found["head"]), index, found["step"] or "")


class Notation(Style):
    """As plain text."""

    def __init__(self, system: System | None) -> None:
        self._values = {call.name: call for call in system.calls} if system else {}
        self._vectors = {*system.states, *system.classes} if system else set()
        users = {*self._vectors, *system.parameters} if system else set()
        self._taken = Counter(_Name.of(name)[:2] for name in users)
        self._heads = {head for head, _ in self._taken}

    def signs(self, text: str) -> str:
        pieces = enumerate(_OWN_SYMBOL.split(text))
        return "".join(self._own(piece) if i % 2 else self._between(piece) for i, piece in pieces)

    def name(self, name: str) -> str:
        if name.startswith(OURS):
            return self._own(name.removeprefix(OURS))
        if found := _AT_MINIMISER.fullmatch(name):
            return self.signs(found[1]) + self.name(found[2]) + self.signs("(x*)")
        if JOINT in name:
            return self.times.join(map(self.name, name.split(JOINT)))
        if name.endswith(ADJOINT):
            return self.name(name.removesuffix(ADJOINT)) + self.signs(ADJOINT)
        if found := _AT_SOLUTION.fullmatch(name):
            function = f"({self.name(found[2])})" if found[2] else ""
            return found[1] + self.signs("*") + function
        is_users = name.partition("[")[0] in self._vectors
        return self._symbol(name, hat=not is_users and _Name.of(name)[:2] in self._taken)

    def product(self, key: tuple[str, ...], block: int | None = None) -> str:
        if len(key) == 1:
            name, bracket, step = key[0].partition("[")
            if call := self._values.get(name):
                return f"{self.name(call.function)}({self.name(call.point + bracket + step)})"
        return super().product(key, block)

    def scalar(self, value: Scalar) -> str:
        return TEXT.scalar(value).removesuffix(".0")

    def code(self, text: str) -> str:
        return text

    def words(self, text: str) -> str:
        return text

    def _own(self, name: str) -> str:
        return self._symbol(name, hat=_Name.of(name).head in self._heads)

    def _between(self, text: str) -> str:
        return text

    def _symbol(self, name: str, hat: bool) -> str:
        name, bracket, step = name.partition("[")
        index = bracket + step.replace("k", self._own("k")) if step else ""
        index = f"_{step[:-1]}" if step[:-1].isdigit() else index
        return name[0] + ("\N{COMBINING CIRCUMFLEX ACCENT}" if hat else "") + name[1:] + index


class LatexNotation(Notation):
    """In ASCII, for LaTeX with amsmath."""

    minus, times, block = LATEX.minus, LATEX.times, LATEX.block

    def scalar(self, value: Scalar) -> str:
        if isinstance(value, int | float):
            return LATEX.scalar(value).removesuffix(".0")
        from sympy import latex

        spelt = {symbol: self._symbol(symbol.name, hat=False) for symbol in value.free_symbols}
        return str(latex(value, symbol_names=spelt))

    def listed(self, rows: Sequence[Sequence[str]]) -> str:
        return LATEX.listed(rows)

    def code(self, text: str) -> str:
        return rf"\texttt{{{self.words(text)}}}"

    def words(self, text: str) -> str:
        return re.sub(r"[^\w .,:;=()[\]*/+'-]|_", _in_prose, text, flags=re.ASCII)

    def _between(self, text: str) -> str:
        return LATEX.signs(text.replace("  ", r" \quad ")).translate(_MORE_SIGNS)

    def signs(self, text: str) -> str:
        return re.sub(r"\^(?:\((.*?)\)|(\d+))", r"^{\1\2}", super().signs(text))

    def _symbol(self, name: str, hat: bool) -> str:
        head, index, step = _Name.of(name)
        if self._taken[head, index] > 1:  # such as beta1 and beta_1
            written, index = self.code(name.partition("[")[0]), ""
        else:
            written = r"\varphi " if (name[0], head) == ("φ", "phi") else _word(head)
        written = rf"\hat{{{written}}}" if hat else written
        step = step.replace("k", self._own("k")) if step else ""
        indices = ",".join(filter(None, (index and _word(index.replace("ᵢ", "i")), step)))
        return f"{written.rstrip()}_{{{indices}}}" if indices else written


def _word(word: str) -> str:
    word = _GREEK.get(word, word)
    if word in _GREEK.values():
        return f"\\{word} "
    if word.isascii() and (len(word) == 1 or word.isdigit()):
        return word
    return r"\mathit{" + re.sub(r"[^A-Za-z0-9]", _escaped, word) + "}"


def _in_prose(found: re.Match[str]) -> str:
    if found[0] in _GREEK:
        return f"$\\{_GREEK[found[0]]}$"
    return _PROSE_SIGNS.get(found[0]) or _escaped(found)


def _escaped(found: re.Match[str]) -> str:
    """A letter that LaTeX may have no font for is given by its number in Unicode."""
    return {"_": r"\_", " ": r"\ ", "^": r"\^{}"}.get(found[0], f"U{ord(found[0]):04X}")
