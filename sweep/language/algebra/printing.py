"""Write expressions as text, as LaTeX, or in the language of a config's steps."""

import re
from collections.abc import Iterable, Mapping, Sequence

from sweep.language.algebra.scalars import Scalar

_LATEX_SIGNS = str.maketrans(
    {
        "ξ": r"\xi ", "ρ": r"\rho ", "λ": r"\lambda ", "μ": r"\mu ", "φ": r"\varphi ",
        "Σ": r"\sum ", "∇": r"\nabla ", "⁺": "^{+}", "ᵀ": r"^{\top}", "²": "^{2}", "−": "-",
        "≥": r"\ge ", "≤": r"\le ", "⪰": r"\succeq ", "⪯": r"\preceq ", "≻": r"\succ ",
        "⟨": r"\langle ", "⟩": r"\rangle ", "‖": r"\|", "*": r"^{\star}", "·": r"\cdot ",
        "√": r"\surd ", "∈": r"\in ",
    }
)  # fmt: skip


class Style:
    """Plain text."""

    minus, times, block = "−", " ", "block"

    def signs(self, text: str) -> str:
        """Mathematics that we wrote ourselves, in Unicode."""
        return text

    def name(self, name: str) -> str:
        return name

    def scalar(self, value: Scalar) -> str:
        text = repr(value) if isinstance(value, float) else str(value)
        return text.replace("**", "^").replace("*", " ").replace("-", "−").replace("e−", "e-")

    def part(self, name: str, block: int | None) -> str:
        return self.name(name) if block is None else f"{self.block}({block}, {self.name(name)})"

    def product(self, key: tuple[str, ...], block: int | None = None) -> str:
        if not key:
            return ""
        first, *second = (self.part(name, block) for name in key)
        if not second:
            return first
        opening, closing = map(self.signs, ("‖", "‖²") if key[0] == key[1] else "⟨⟩")
        return opening + ", ".join(dict.fromkeys([first, *second])) + closing

    def sum(self, terms: Iterable[tuple[Scalar, str]]) -> str:
        text = ""
        for factor, name in terms:
            negative = factor.could_extract_minus_sign()
            factor = -factor if negative else factor
            shown = self.scalar(factor)
            shown = f"({shown})" if factor.is_Add or "/" in shown else shown
            sign = self.minus if negative else "+"
            text += f" {sign} " if text else sign * negative
            text += name if factor == 1 and name else shown + (name and self.times + name)
        return text or "0"

    def constraint(self, rows: Sequence[Sequence[str]], equality: bool) -> str:
        if len(rows) > 1:
            return self.listed(rows) + self.signs(" ⪰ 0")
        return rows[0][0] + self.signs(" = 0" if equality else " ≥ 0")

    def listed(self, rows: Sequence[Sequence[str]]) -> str:
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"


class _Latex(Style):
    minus, times, block = "-", r"\,", r"\mathrm{block}"

    def signs(self, text: str) -> str:
        return text.translate(_LATEX_SIGNS)

    def name(self, name: str) -> str:
        """A name may end in a number, and in a step such as [k+1]."""
        stem, number, step = re.split(r"(?<=.)(\d*)(?:\[(.*)\])?$", name, maxsplit=1)[:3]
        index = ",".join(filter(None, (number, step)))
        stem = self.signs(stem).replace("_", r"\_")
        stem = rf"\mathit{{{stem}}}" if len(stem) > 1 and stem[0] != "\\" else stem
        return f"{stem}_{{{index}}}" if index else stem

    def scalar(self, value: Scalar) -> str:
        if isinstance(value, float):
            return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", repr(value))
        from sympy import latex

        return str(latex(value))

    def listed(self, rows: Sequence[Sequence[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"


class Source(Style):
    """`derived` says what each derived parameter stands for."""

    minus, times = "-", "*"

    def __init__(self, derived: Mapping[str, str]) -> None:
        self._derived = derived

    def value(self, name: str) -> str:
        """The function value at the call of this name."""
        raise NotImplementedError

    def scalar(self, value: Scalar) -> str:
        def spelt_out(word: re.Match[str]) -> str:
            formula = self._derived.get(word[0])
            return word[0] if formula is None else f"({self.scalar(formula)})"

        return re.sub(r"\w+", spelt_out, str(value))

    def product(self, key: tuple[str, ...], block: int | None = None) -> str:
        if not key[1:]:
            return self.value(key[0]) if key else ""
        return f"inner({', '.join(self.part(name, block) for name in key)})"

    def constraint(self, rows: Sequence[Sequence[str]], equality: bool) -> str:
        if len(rows) > 1:
            return f"semidefinite({self.listed(rows)})"
        return rows[0][0] + (" == 0" if equality else " >= 0")


TEXT, LATEX = Style(), _Latex()
