"""A theorem as text for people."""

from sweep.rendering.point_tables import with_explanations
from sweep.rendering.tables import NOISE_MODEL, assumed, on_saved_proof, table
from sweep.results.theorems import Theorem


def describe_theorem(theorem: Theorem) -> str:
    rows: list[tuple[str, ...]] = [
        ("status", theorem.kind),
        (theorem.status, theorem.formula or "-"),
    ]
    if theorem.exact_constant:
        rows = [(*rows[0], "constant"), (*rows[1], _constant(theorem))]
    lines = [
        theorem.algorithm,
        *(f"  {name} = {text}" for name, text in theorem.parameters.items()),
    ]
    lines += [table(rows), theorem.meaning]
    if theorem.kind == "rate" and theorem.claim["is_random"]:
        lines.append(NOISE_MODEL)
    lines += assumed(theorem.assumptions)
    if theorem.status == "undecided" and theorem.tried:
        lines += ["What was tried:", *(f"  {each}" for each in theorem.tried)]
    if theorem.is_out_of_time:
        lines.append("The time limit ended the search. For more, raise --time-limit.")
    lines += on_saved_proof(theorem.saved_proof)
    return with_explanations(lines, {"proof": theorem.explanation})


def _constant(theorem: Theorem) -> str:
    exact = str(theorem.exact_constant)
    _, _, denominator = exact.partition("/")
    decimal = f"{theorem.constant:.12g}"
    return decimal if 10**8 % int(denominator or 1) == 0 and len(decimal) < 11 else exact
