"""Turn observations and a dictionary of unknown terms into dynamics and a cost."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq, fmpq_mat

from cases.cost import Cost
from cases.errors import InputError
from cases.observations import Observations
from cases.polynomials import Polynomial, rational

_WORST_CONDITION = 1e12  # beyond it, a witness's rounded coefficients no longer fit the data


def monomials(states: Sequence[str], degree: int) -> list[str]:
    """All monomials up to `degree`, lowest first."""
    return [
        "*".join(name + (f"^{n}" if (n := factors.count(name)) > 1 else "") for name in dict.fromkeys(factors)) or "1"
        for count in range(degree + 1)
        for factors in combinations_with_replacement(states, count)
    ]


def fit(
    states: Sequence[str],
    known: Sequence[Polynomial],
    dictionary: Mapping[str, Sequence[tuple[str, Polynomial]]],
    observations: Observations,
) -> tuple[list[Polynomial], Cost]:
    """The dynamics with one input for each unknown coefficient, and the largest misfit as their cost.

    The cost's terms run over the observations for each unknown state in turn.
    """
    ring = known[0].context()
    count = len(observations.rows)
    columns = [observations.column(n) if n in observations.columns else [0] * count for n in ("t", *states)]
    padding = [rational(0)] * (ring.nvars() - len(columns))
    points = [[*map(rational, row), *padding] for row in zip(*columns)]
    coefficients = iter(ring.gens()[1 + len(states) :])
    dynamics, misfits = list(known), []
    for state, entries in dictionary.items():
        index = states.index(state)
        values = [[term(*point) for _, term in entries] for point in points]
        _require_determined(state, [label for label, _ in entries], values)
        inputs = [next(coefficients) for _ in entries]
        dynamics[index] = known[index] + sum(w * term for w, (_, term) in zip(inputs, entries))
        for point, row, observed in zip(points, values, observations.column(f"d{state}")):
            misfits.append(known[index](*point) - rational(observed) + sum(w * v for w, v in zip(inputs, row)))
    return dynamics, Cost("inf", tuple(misfits))


def _require_determined(state: str, labels: list[str], values: list[list[fmpq]]) -> None:
    if len(values) < len(labels):
        raise InputError(
            f"the data cannot determine the model of d{state}: too few rows, {len(values)} for "
            f"{len(labels)} unknown terms; add observations or use fewer terms"
        )
    echelon, rank = fmpq_mat(values).rref()
    if rank < len(labels):
        dependent = next(column for column in range(len(labels)) if echelon[column, column] == 0)
        raise InputError(
            f"the data cannot determine the model of d{state}: at the observed points the term "
            f"'{labels[dependent]}' is linearly dependent on those before it; drop it or add more varied rows"
        )
    table = np.array([[float(value) for value in row] for row in values])
    if np.linalg.cond(table / np.abs(table).max(axis=0)) > _WORST_CONDITION:
        raise InputError(
            f"the data cannot determine the model of d{state}: its terms are nearly dependent at the observed "
            'points; centre them, as in terms = ["1", "x - 300", "(x - 300)^2"], or use fewer'
        )
