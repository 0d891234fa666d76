"""The constraint map of one condition in Nesterov-Todd coordinates.

Gram matrices of equal side are stacked, so that one call treats them all. A `Blocks` holds one stack for each side.
"""

from dataclasses import dataclass

import numpy as np

from crash_model.exact.polynomials import Array
from crash_sos.solvers.structured.sampling import SampledCondition, SampledMultiplier

Blocks = list[Array]
Place = tuple[int, slice]  # a family's stack, and its members there


@dataclass
class ScaledMultiplier:
    """A multiplier whose bases have been multiplied by the scaling: F = P R."""

    sampled: SampledMultiplier
    places: list[Place]
    bases: list[Array]


class Cone:
    """A(X) = B y + b at the points of one condition; B has only the columns of the stages it involves."""

    def __init__(self, sampled: SampledCondition, places: list[list[Place]], columns: slice, free: Array) -> None:
        self.sampled, self.columns, self.free = sampled, columns, free
        self.constant, self.rows = sampled.constant, len(sampled.constant)
        self.multipliers = [ScaledMultiplier(m, where, []) for m, where in zip(sampled.multipliers, places)]

    def rescale(self, scaling: Blocks) -> None:
        for m in self.multipliers:
            m.bases = [basis @ scaling[stack][members] for basis, (stack, members) in zip(m.sampled.bases, m.places)]

    def apply(self, blocks: Blocks) -> Array:
        """The polynomials of these Gram matrices at the points. A stack of vectors means diagonal matrices."""
        result = np.zeros(self.rows)
        for m in self.multipliers:
            values = np.zeros(m.bases[0].shape[:2])
            for basis, weight, (stack, members) in zip(m.bases, m.sampled.weights, m.places):
                gram = blocks[stack][members]
                weighted = basis * gram[:, None, :] if gram.ndim == 2 else basis @ gram
                values += weight * np.vecdot(weighted, basis)
            self.collect(m, values, result)
        return result

    def collect(self, multiplier: ScaledMultiplier, values: Array, out: Array) -> None:
        """Add the members' values at the points to the rows they enter: the transpose of `measures`."""
        mixed = multiplier.sampled.mixing.T @ values.reshape(len(values), -1)
        for (rows, factor), part in zip(multiplier.sampled.channels, mixed.reshape(-1, *values.shape[1:])):
            out[rows] += (factor * part[: len(factor)].T).T

    def adjoint(self, dual: Array, out: Blocks) -> None:
        """Write the weighted moment matrices of `dual` to this condition's places in `out`."""
        for m in self.multipliers:
            measures = self.measures(m, dual)
            for basis, weight, (stack, members) in zip(m.bases, m.sampled.weights, m.places):
                np.matmul(basis.mT, basis * (measures * weight)[:, :, None], out=out[stack][members])

    def measures(self, multiplier: ScaledMultiplier, dual: Array) -> Array:
        """The weight that `dual` puts on each point, for each member. Further axes of `dual` are kept."""
        channels = multiplier.sampled.channels
        by_channel = np.zeros((len(channels), len(self.sampled.grid.points), *dual.shape[1:]))
        for target, (rows, factor) in zip(by_channel, channels):
            target[: len(factor)] = (factor * dual[rows].T).T
        mixed = multiplier.sampled.mixing @ by_channel.reshape(len(channels), -1)
        return mixed.reshape(-1, *by_channel.shape[1:])
