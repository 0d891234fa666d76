"""Lebesgue measure on the state set, as the mean of each Chebyshev basis element."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from crash_model.errors import InputError
from crash_model.exact.boxes import concave_peak
from crash_model.exact.case import Case
from crash_model.exact.intervals import infimum
from crash_model.exact.polynomials import Array, terms
from crash_model.numeric.polynomials import FloatPolynomial, evaluate
from crash_sos.programs.bases import chebyshev_in_powers, vandermonde
from crash_sos.programs.regions import Region

_SAMPLES = 2**15


@dataclass(frozen=True)
class Measure:
    volume: float
    means: Array
    exact: bool  # False if it comes from sampling

    def integral(self, coefficients: Sequence[float], offset: float) -> float:
        """Of a series less a constant."""
        return self.volume * (float(self.means @ np.array(coefficients)) - offset)


def state_region(case: Case) -> Region:
    return Region(case.ring, case.state_box, {"set": case.state_set})


def lebesgue(case: Case, exponents: Array) -> Measure:
    """For this basis on `state_region`: in closed form on a box, or on an ellipsoid with the states as axes."""
    if case.state_set.all_equalities or case.state_set.pinned:
        raise InputError(f"{case.name}: sets.state: a map needs a state set with volume, so without equalities")
    region = state_region(case)
    count = len(case.states)
    half_volume = math.prod(float(high - low) / 2 for low, high in region.chart.values())
    unit_box = dict.fromkeys(region.variables, (Fraction(-1), Fraction(1)))
    scaled = [region.on_unit_box(g) for g in case.state_set.inequalities]
    cutting = [g for g in scaled if infimum(g, unit_box) < 0]
    if not cutting:
        means = np.where(exponents % 2, 0.0, 1 / (1 - (exponents - exponents % 2) ** 2)).prod(axis=1)
        return Measure(half_volume * 2**count, means, True)
    peak, axes = concave_peak(cutting[0]) or (Fraction(0), {})
    if len(cutting) == 1 and len(axes) == count and all(np.count_nonzero(p) < 2 for p, _ in terms(cutting[0])):
        radii = [math.sqrt(peak * spread) for _, spread in axes.values()]
        expansion = np.ones((len(exponents),) * 2)
        for powers, (centre, _), radius in zip(exponents.T, axes.values(), radii):
            expansion *= chebyshev_in_powers(int(exponents.max()), float(centre), radius)[np.ix_(powers, powers)]
        integrals = np.array([_ball_integral(powers) for powers in exponents.tolist()])
        return Measure(half_volume * math.prod(radii) * integrals[0], integrals @ expansion / integrals[0], True)
    from scipy.stats import qmc

    points = 2 * qmc.Sobol(count, seed=0).random(_SAMPLES) - 1
    inside = points[evaluate([FloatPolynomial.of(g, region.variables) for g in cutting], points).min(axis=1) >= 0]
    if len(inside) < 100:
        raise InputError(f"{case.name}: sets.state: it fills too little of its box to be sampled for a map")
    return Measure(half_volume * 2**count * len(inside) / _SAMPLES, vandermonde(inside, exponents).mean(axis=0), False)


def _ball_integral(powers: list[int]) -> float:
    """Of a monomial over the unit ball (Folland, 2001)."""
    if any(power % 2 for power in powers):
        return 0.0
    halves = [(power + 1) / 2 for power in powers]
    return math.prod(map(math.gamma, halves)) / math.gamma(sum(halves) + 1)
