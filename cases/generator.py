"""Synthetic observations of a known system."""

from collections.abc import Sequence

import numpy as np

from cases.errors import InputError, suggestion
from cases.model import Case
from cases.polynomials import Array, evaluate
from cases.scaled import ScaledCase


def generate_observations(
    case: Case, count: int, noise: float, *, unknown: Sequence[str] | None = None, seed: int = 0
) -> dict[str, Array]:
    """Columns t, the states and d<state> for each `unknown` state (default: all), for `make_case`.

    Times and states are uniform over the horizon and the state set. The derivatives are those of `case`
    with zero input, plus an error that is uniform on [-noise, noise].
    """
    if case.data is not None:
        raise InputError(f"{case.name}: its true dynamics are unknown; generate from a case without [data]")
    if count < 1 or not 0 <= noise < np.inf:
        raise InputError("give a count of at least 1 and a noise bound of at least 0")
    names = list(case.states if unknown is None else map(str, unknown))
    for name in set(names) - set(case.states):
        raise InputError(f"unknown state '{name}'; {suggestion(name, case.states)}")
    scaled, random, horizon = ScaledCase(case, case.max_cost), np.random.default_rng(seed), float(case.horizon)
    states = np.empty((0, len(case.states)))
    for _ in range(100):
        drawn = np.unique(scaled.path.sample(count, random), axis=0)
        states = np.r_[states, random.permutation(drawn[scaled.path.violation(drawn) <= 1e-9])][:count]
        if len(states) == count:
            break
    else:
        raise InputError(f"{case.name}: sets.state fills too little of its box to be sampled")
    times = random.random(count)
    inputs = scaled.scaled_inputs(np.zeros((count, len(case.inputs))))
    rates = evaluate(scaled.dynamics, np.c_[times, states, inputs]) * scaled.radius / horizon
    columns = {"t": times * horizon} | dict(zip(case.states, scaled.plain_states(states).T))
    return columns | {
        f"d{name}": rates[:, case.states.index(name)] + random.uniform(-noise, noise, count) for name in names
    }
