"""The exact checks of a certificate and a witness. They share no code with the kernel.

Doubles are read as the rationals that they are. Powers of a point of the circle would grow long,
so they are kept in fixed point, and every comparison allows for the most that they can be off.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from math import gcd, isfinite, lcm
from operator import mul
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.proofs.family import Floats, Points
from sweep.proofs.rationals import numerators
from sweep.proofs.transfer import LONGEST_LAG, LONGEST_TAIL, Transfer, TrueRateProofs
from sweep.proofs.unit_circle import BITS, DRIFT, ONE, is_positive, powers_of, unit_at

Polynomial: TypeAlias = Sequence[int]  # from the constant up, and up to a positive factor


def polynomials_at(transfer: Transfer, points: Points) -> Iterator[tuple[list[int], list[int]]]:
    """p_m and p_L at each cell, times one positive factor."""
    length = transfer.order + 1
    for cell in range(len(points)):
        ratios = [symbol.as_integer_ratio() for symbol in points.exact(cell)]
        entries = numerators(transfer.polynomials, ratios)
        both = [entries.get(entry, 0) for entry in range(2 * length)]
        common = gcd(*both) or 1
        yield [c // common for c in both[:length]], [c // common for c in both[length:]]


def pairs_in(first: Floats, second: Floats) -> list[tuple[float, float]]:
    """Without the padding."""
    kept = ~(np.isnan(first) & np.isnan(second))
    return list(zip(first[kept].tolist(), second[kept].tolist(), strict=True))


def _are_finite(pairs: Sequence[tuple[float, float]]) -> bool:
    return all(isfinite(a) and isfinite(b) for a, b in pairs)


def whole(numbers: Iterable[float | Fraction]) -> list[int]:
    """Times their common denominator."""
    ratios = [number.as_integer_ratio() for number in numbers]
    common = lcm(*(bottom for _, bottom in ratios))
    return [top * (common // bottom) for top, bottom in ratios]


def on_circle(polynomial: Polynomial, radius: float) -> list[int]:
    """p(radius·z), times a positive factor that depends on the radius and the length alone."""
    top, bottom = radius.as_integer_ratio()
    return [c * top**i * bottom ** (len(polynomial) - 1 - i) for i, c in enumerate(polynomial)]


def roots_are_inside(polynomial: Polynomial, radius: float) -> bool:
    """Schur and Cohn's test that every root is less than `radius` in modulus."""
    row = on_circle(polynomial, radius)
    while len(row) > 1:
        if abs(row[0]) >= abs(row[-1]):
            return False
        row = [row[-1] * a - row[0] * b for a, b in zip(row[1:], row[-2::-1], strict=True)]
    return True


def quadratic_attains(low: Polynomial, high: Polynomial, share: float, rate: float) -> bool:
    """Whether the quadratic whose slope lies at `share` between m and L has a root that large."""
    if not (0 <= share <= 1 and 0 <= rate < float("inf")):
        return False
    part, of = share.as_integer_ratio()
    mixed = [(of - part) * a + part * b for a, b in zip(low, high, strict=True)]
    return mixed[-1] != 0 and not roots_are_inside(mixed, rate)


def certifies(
    low: Polynomial,
    high: Polynomial,
    rate: float,
    terms: Sequence[tuple[float, float]],
    margin: float = 0,
) -> bool:
    """Whether the multiplier with these (lag, weight) proves the rate, by `margin` times |p_m|²."""
    if not (0 < rate < 1 and terms and terms[0][0] == 0 and low[-1] * high[-1] > 0):
        return False
    if not all(weight >= 0 and lag % 1 == 0 and abs(lag) <= LONGEST_LAG for lag, weight in terms):
        return False
    if not _are_finite(terms):
        return False
    lags = [int(lag) for lag, _ in terms[1:]]
    room, constant, *weights = whole([margin, *(weight for _, weight in terms)])
    for sign in (1, -1):
        powers = (_power_above(rate, sign * lag) for lag in lags)
        if sum(w * power for w, power in zip(weights, powers, strict=True)) > constant * ONE:
            return False
    cosines: Counter[int] = Counter()
    low_here, high_here = on_circle(low, rate), on_circle(high, rate)
    for i, a in enumerate(low_here):
        for j, b in enumerate(high_here):
            cosines[abs(j - i)] += a * (b * constant - low_here[j] * room)
            for lag, weight in zip(lags, weights, strict=True):
                cosines[abs(j - i + lag)] -= a * b * weight
    return roots_are_inside(low, rate) and is_positive(cosines)


def _power_above(base: float, exponent: int) -> int:
    """In fixed point, and never too small."""
    top, bottom = base.as_integer_ratio()[:: 1 if exponent > 0 else -1]
    result, square = ONE, -(-top * ONE // bottom)
    for bit in bin(abs(exponent))[:1:-1]:
        result = -(-result * square >> BITS) if bit == "1" else result
        square = -(-square * square >> BITS)
    return result


def spirals_attain(
    low: Polynomial, high: Polynomial, rate: float, spirals: Sequence[tuple[float, float]]
) -> bool:
    """Whether the spirals with these (tangent, mass) lie on one function of the class."""
    if not (0 < rate < float("inf") and low[-1] * high[-1] > 0):
        return False
    products: Counter[int] = Counter()
    for i, a in enumerate(on_circle(low, rate)):
        for j, b in enumerate(on_circle(high, rate)):
            products[j - i] += a * b
    order = len(low) - 1
    return all_interpolate([[products[k] for k in range(-order, order + 1)]], rate, spirals)


def all_interpolate(
    series: Sequence[Sequence[int]], rate: float, spirals: Sequence[tuple[float, float]]
) -> bool:
    """Whether the spirals are a witness for each F = Σ f_k·e^(ikθ), with k from −order to order."""
    if rate == 1 or not (spirals and _are_finite(spirals) and all(c > 0 for _, c in spirals)):
        return False
    moments = _Moments(spirals)
    top, bottom = sorted(rate.as_integer_ratio())
    return all(_interpolates(f, top * ONE // bottom, moments) for f in series)


class _Moments:
    """Σ c_j·cos(kθ_j) in fixed point, for masses that sum to one, by Chebyshev's recurrence.

    Each step adds at most 4 to the error of a spiral, and that grows linearly from then on. So the
    k-th sum is within 4·(k + 1)² for each spiral.
    """

    def __init__(self, spirals: Sequence[tuple[float, float]]) -> None:
        self.units = [unit_at(*tangent.as_integer_ratio()) for tangent, _ in spirals]
        self.masses = whole(mass for _, mass in spirals)
        self._total = sum(self.masses)
        self._doubled = [2 * cosine for cosine, _ in self.units]
        self._before = [c * ONE // self._total for c in self.masses]
        self._last = [c * u[0] // self._total for c, u in zip(self.masses, self.units, strict=True)]
        self._powers: list[list[tuple[int, ...]]] = []
        self._known = [sum(self._before), sum(self._last)]

    def around(self, lag: int, reach: int) -> list[int]:
        """For k from lag − reach to lag + reach."""
        while len(self._known) <= lag + reach:
            rows = zip(self._doubled, self._last, self._before, strict=True)
            self._before, self._last = self._last, [(d * a >> BITS) - b for d, a, b in rows]
            self._known.append(sum(self._last))
        return (
            self._known[max(reach - lag, 0) : 0 : -1]
            + self._known[max(lag - reach, 0) : lag + reach + 1]
        )

    def spread(self, series: Sequence[int]) -> int:
        """About Σ c_j·|F(θ_j)| or more, which bounds every g_k."""
        if not self._powers:
            self._powers = [
                list(zip(*powers_of(unit, range(len(series))), strict=True)) for unit in self.units
            ]
        sizes = (sum(abs(sum(map(mul, series, part))) for part in each) for each in self._powers)
        return int(sum(map(mul, self.masses, sizes))) // self._total


def _interpolates(series: Sequence[int], decay: int, moments: _Moments) -> bool:
    """Lags narrow the range of ψ, until decay^k is so small that its middle does for the rest."""
    order = len(series) // 2
    spare = max(max(f.bit_length() for f in series) - BITS, 0)
    forward = [-(f >> spare) for f in series]
    size = sum(abs(f) + 1 for f in forward)
    # What any g_k or product with decay^k may be off by, the shortening of F included.
    error = size * len(moments.masses) * DRIFT * (2 * LONGEST_TAIL + order) ** 2
    error += len(series) * ONE * bool(spare)
    backward = forward[::-1]
    total = sum(map(mul, forward, moments.around(0, order))) - error
    spread = moments.spread(forward) + 2 * error
    least, most, scale = 0, total, ONE
    for lag in range(1, 2 * LONGEST_TAIL):
        scale, middle = scale * decay >> BITS, (least + most) // 2
        if not least < middle < most:
            return False
        if (scale * spread >> BITS) + error < min(middle, total - middle):
            return True
        near, square = moments.around(lag, order), scale * scale >> BITS
        ahead, behind = sum(map(mul, forward, near)), sum(map(mul, backward, near))
        rest, room = ONE - square, 2 * error << BITS
        most = min(most, ((total << BITS) - room - scale * ahead) // rest)
        least = max(least, (scale * behind - square * total + room) // rest + 1)
    return False


def recheck(transfer: Transfer, points: Points, proofs: TrueRateProofs) -> NDArray[np.bool_]:
    """Whether rho, rho_attained and rho_quadratic are proved, as [end, cell]. No rho is true."""
    return np.array(list(_verdicts(transfer, points, proofs)), dtype=bool).reshape(-1, 3).T


def _verdicts(
    transfer: Transfer, points: Points, proofs: TrueRateProofs
) -> Iterator[tuple[bool, ...]]:
    for cell, (low, high) in enumerate(polynomials_at(transfer, points)):
        rho, attained, quadratic, share = (
            float(each[cell])
            for each in (proofs.rho, proofs.rho_attained, proofs.rho_quadratic, proofs.share)
        )
        terms = pairs_in(proofs.lags[cell], proofs.weights[cell])
        spirals = pairs_in(proofs.tangents[cell], proofs.masses[cell])
        on_quadratic = quadratic_attains(low, high, share, quadratic)
        yield (
            bool(np.isnan(rho)) or certifies(low, high, rho, terms),
            spirals_attain(low, high, attained, spirals)
            if spirals
            else on_quadratic and attained == quadratic,
            on_quadratic,
        )
