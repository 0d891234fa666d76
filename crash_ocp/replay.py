"""Run a witness through an adaptive integrator that shares nothing with the shooting's."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from cases.polynomials import Array, evaluate
from cases.scaled import ScaledCase, ScaledSet
from crash_ocp.witness import Witness

_SAMPLES = 9  # in each interval
_EQUALITY_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Replay:
    times: Array
    states: Array
    path_excess: float  # how far the trajectory leaves the state set; not positive if it stays
    end_excess: float  # likewise for the start, the inputs and the end


def replay(scaled: ScaledCase, witness: Witness) -> Replay:
    nodes = np.array(witness.times) / float(scaled.case.horizon)
    inputs = scaled.scaled_inputs(np.array(witness.inputs))
    # One table of monomials makes each evaluation a single array expression.
    exponents = np.concatenate([rate.exponents for rate in scaled.dynamics])
    owners = np.repeat(np.arange(len(scaled.dynamics)), [len(rate.coefficients) for rate in scaled.dynamics])
    weights = np.eye(len(scaled.dynamics))[:, owners] * np.concatenate([f.coefficients for f in scaled.dynamics])

    def rates(time: float, state: Array, push: Array) -> Array:
        return weights @ (np.concatenate(([time], state, push)) ** exponents).prod(axis=1)

    times, states = [nodes[:1]], [scaled.scaled_states(np.array([witness.x0]))]
    for start, end, push in zip(nodes, nodes[1:], inputs):
        if end > start:
            samples = np.linspace(start, end, _SAMPLES)[1:]
            with np.errstate(all="ignore"):
                run = solve_ivp(
                    rates, (start, end), states[-1][-1], "DOP853", samples, args=(push,),
                    rtol=1e-12, atol=1e-13, first_step=end - start,
                )  # fmt: skip
            if not run.success:
                return Replay(np.concatenate(times), np.concatenate(states), np.inf, np.inf)
            times.append(run.t)
            states.append(run.y.T)
    path = np.concatenate(states)

    def excess(member: ScaledSet, points: Array, slack: float) -> float:
        below = (-evaluate(member.inequalities, points)).max(initial=-np.inf) - slack
        return float(max(below, np.abs(evaluate(member.equalities, points)).max(initial=0) - _EQUALITY_TOLERANCE))

    ends = [
        min(excess(start, path[:1], 0) for start in scaled.starts),
        min(excess(target, path[-1:], -1e-10 * (len(path) > 1)) for target in scaled.targets),
        excess(scaled.inputs, inputs, 1e-15),
    ]
    inside = max(excess(scaled.path, path[:-1], 1e-13), excess(scaled.path, path[-1:], _EQUALITY_TOLERANCE))
    plain = scaled.plain_states(path)
    return Replay(np.concatenate(times) * float(scaled.case.horizon), plain, inside, max(ends))
