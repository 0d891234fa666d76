"""Starting guesses for the shooting: simulated switching inputs, and straight lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crash_model.exact.polynomials import Array
from crash_ocp.scaled import ScaledCase, Units

_SIMULATIONS = 400
_STEPS = 48


@dataclass(frozen=True)
class Path:
    """A trajectory on an even mesh, in the case's own units but for `duration`, a share of the horizon."""

    start: int  # members of the unions
    target: int
    duration: float
    states: Array
    inputs: Array
    cost: float

    def on_mesh(self, intervals: int) -> tuple[Array, Array]:
        nodes, known = np.linspace(0, 1, intervals + 1), np.linspace(0, 1, len(self.states))
        states = np.stack([np.interp(nodes, known, column) for column in self.states.T], axis=1)
        return states, self.inputs[((np.arange(intervals) + 0.5) * len(self.inputs) / intervals).astype(int)]

    def pace(self, units: Units) -> float:
        """How many of its fastest time constants the path lasts, plus one for each horizon."""
        states, inputs = self.on_mesh(30)
        times = np.linspace(0, self.duration * units.horizon, 30)
        return float(units.field.stiffness(times, states[:-1], inputs).max() * units.horizon + 1) * self.duration


def simulated(scaled: ScaledCase, start: int, cheapest: Array, count: int, random: np.random.Generator) -> list[Path]:
    """For each target and each part of the horizon, the random switching input that came nearest to a crash."""
    units, width = scaled.units, len(cheapest)
    levels = (
        np.sign(random.normal(size=(_SIMULATIONS, 8, width)))
        if width <= 3
        else random.normal(size=(_SIMULATIONS, 8, width)) / 3
    )
    switches = random.random((_SIMULATIONS, _STEPS)) < random.uniform(0, 6 / _STEPS, (_SIMULATIONS, 1))
    which = np.cumsum(switches, axis=1) % 8
    sizes = np.where(
        random.random(_SIMULATIONS) < 0.7, random.random(_SIMULATIONS), 1e-3 ** random.random(_SIMULATIONS)
    )
    sizes[:8] = 0
    pushes = np.take_along_axis(levels, which[..., None], axis=1)
    inputs = cheapest + sizes[:, None, None] * (pushes - cheapest)
    history = [units.plain_states(units.starts[start].sample(_SIMULATIONS, random))]
    times, plain_inputs = np.linspace(0, 1, _STEPS + 1), scaled.plain_inputs(inputs)
    for step in range(_STEPS):
        history.append(
            units.field.advance(
                times[step] * units.horizon, times[step + 1] * units.horizon, history[-1], plain_inputs[:, step]
            )
        )
    states = units.scaled_states(np.stack(history, axis=1))
    costs = np.maximum.accumulate(scaled.cost(inputs), axis=1)
    lost = np.maximum.accumulate(units.path.violation(states[:, 1:]) > 0.02, axis=1)
    paths = []
    for target, member in enumerate(units.targets):
        distance = np.maximum(member.violation(states[:, 1:], times[1:]), 0)
        scores = np.where(lost, np.inf, costs + 3 * np.sqrt(distance))
        for steps in np.array_split(np.arange(_STEPS), min(count, _STEPS)):
            run, offset = np.unravel_index(np.argmin(scores[:, steps]), (_SIMULATIONS, len(steps)))
            end = int(steps[offset]) + 1
            if np.isfinite(scores[run, end - 1]):
                plain = units.plain_states(states[run, : end + 1])
                cost = float(costs[run, end - 1]) * scaled.level
                paths.append(Path(start, target, end / _STEPS, plain, scaled.plain_inputs(inputs[run, :end]), cost))
    return paths


def straight(
    scaled: ScaledCase, start: int, target: int, durations: Sequence[float], random: np.random.Generator
) -> list[Path]:
    """Lines from the start to the target. Their inputs are not zero, where w³ would have no gradient."""
    ends = [
        member.sample(len(durations), random) for member in (scaled.units.starts[start], scaled.units.targets[target])
    ]
    pushes = scaled.plain_inputs(random.uniform(-0.5, 0.5, (len(durations), 3, len(scaled.case.inputs))))
    return [
        Path(start, target, duration, scaled.units.plain_states(np.stack([first, last])), push, scaled.level)
        for duration, first, last, push in zip(durations, *ends, pushes)
    ]
