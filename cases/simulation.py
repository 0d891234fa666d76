"""Many trajectories at once, in floating point, to guide the searches. Nothing rests on them."""

from collections.abc import Sequence

import numpy as np

from cases.polynomials import Array, FloatPolynomial, evaluate

_FAR = 3.0  # states are scaled to [-1, 1]; clipping keeps runaway trajectories finite


class Field:
    """Dynamics in (time, states, inputs), with time on [0, 1] and the state box on [-1, 1]."""

    def __init__(self, rates: Sequence[FloatPolynomial]) -> None:
        self.rates = rates

    def __call__(self, time: float, states: Array, inputs: Array) -> Array:
        return evaluate(self.rates, np.c_[np.full(len(states), time), np.clip(states, -_FAR, _FAR), inputs])

    def stiffness(self, times: Array, states: Array, inputs: Array) -> Array:
        """One more than the spectral radius of the Jacobian, at each point."""
        points, axes = np.c_[times, states, inputs], range(1, states.shape[1] + 1)
        rows = [evaluate([rate.derivative(axis) for axis in axes], points) for rate in self.rates]
        return np.abs(np.linalg.eigvals(np.stack(rows, axis=1))).max(axis=1) + 1

    def advance(self, start: float, end: float, states: Array, inputs: Array) -> Array:
        """By RK4, in as many steps as a sample of the states suggests."""
        sample = slice(None, None, max(1, len(states) // 16))
        rate = np.median(self.stiffness(np.full(len(states), start)[sample], states[sample], inputs[sample]))
        count = int(np.clip(np.ceil(2 * rate * (end - start)), 1, 40))
        step = (end - start) / count
        for time in start + step * np.arange(count):
            a = self(time, states, inputs)
            b = self(time + step / 2, states + step / 2 * a, inputs)
            c = self(time + step / 2, states + step / 2 * b, inputs)
            d = self(time + step, states + step * c, inputs)
            states = np.clip(states + step / 6 * (a + 2 * b + 2 * c + d), -_FAR, _FAR)
        return states
