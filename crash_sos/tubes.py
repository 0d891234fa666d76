"""Guess a box around the reachable states for each time piece.

The barrier program proves that no trajectory leaves its box, so a poor guess costs tightness, never soundness.
"""

import math
from fractions import Fraction

import numpy as np

from cases.input_geometry import Polytope, cheapest_input, level_faces, unit_rows
from cases.model import Case
from cases.polynomials import Array
from cases.scaled import ScaledCase
from crash_sos.programs.barrier import Piece

_PARTICLES = 1500
_STEPS = 96
_ROOM = 0.5  # on every side of the cloud, as a share of its width during the piece


class Tube:
    """The extent of a cloud of trajectories at the given level, bred towards the edge of the reachable set."""

    def __init__(self, case: Case, level: Fraction) -> None:
        self.case, self.scaled = case, ScaledCase(case, level)
        scaled, random = self.scaled, np.random.default_rng(0)
        extremes = self._extreme_inputs(random)
        states = np.concatenate([start.sample(8 * _PARTICLES, random) for start in scaled.starts])
        states = states[_outermost(states, random)]
        pushes = random.integers(len(extremes), size=len(states))
        extents = [(np.min([s.low for s in scaled.starts], axis=0), np.max([s.high for s in scaled.starts], axis=0))]
        for step in range(_STEPS):
            moved = scaled.field.advance(step / _STEPS, (step + 1) / _STEPS, states, extremes[pushes])
            inside = scaled.path.violation(moved) < 0.02
            if inside.any():
                kept = np.flatnonzero(inside)[_outermost(moved[inside], random)]
                states, pushes = moved[kept], pushes[kept]
            switching = random.random(len(states)) < 0.3
            pushes = np.where(switching, random.integers(len(extremes), size=len(states)), pushes)
            extents.append((states.min(axis=0), states.max(axis=0)))
        self.low, self.high = np.array(extents).transpose(1, 0, 2)

    def _extreme_inputs(self, random: np.random.Generator) -> Array:
        case, scaled = self.case, self.scaled
        centre = scaled.scaled_inputs(cheapest_input(case).inputs)
        directions = random.normal(size=(100, len(centre)))
        if case.polytopic and case.input_affine:
            rows = level_faces(scaled.frame.apply(case))
            polytope = Polytope(unit_rows(np.c_[rows[:, 0] + scaled.level * rows[:, -1], rows[:, 1:-1]]))
            return np.array([centre, *(p for p in map(polytope.minimise, directions) if p is not None)])
        rays = centre + np.linspace(0, 3, 300)[:, None, None] * unit_rows(directions)
        allowed = (scaled.cost(rays) <= 1) & (scaled.inputs.violation(rays) <= 1e-9)
        farthest = (allowed * np.arange(len(rays))[:, None]).argmax(axis=0)
        return np.r_[centre[None], rays[farthest, np.arange(len(directions))]]

    def times(self, count: int) -> list[Fraction]:
        """Shorter pieces where the cloud moves fast: half of the share goes by distance, half by time."""
        moves = np.linalg.norm(np.diff(np.c_[self.low, self.high], axis=0), axis=1) + 1e-12
        progress = np.r_[0, np.cumsum(moves / moves.sum() + 1 / _STEPS)]
        shares = np.interp(np.linspace(0, 2, count + 1), progress, np.linspace(0, 1, _STEPS + 1))
        return sorted({self.case.horizon * Fraction(round(4096 * share), 4096) for share in shares})

    def pieces(self, count: int) -> list[Piece]:
        case, times, pieces = self.case, self.times(count), []
        for start, end in zip(times, times[1:]):
            steps = slice(math.floor(start / case.horizon * _STEPS), math.ceil(end / case.horizon * _STEPS) + 1)
            low, high = self.low[steps].min(axis=0), self.high[steps].max(axis=0)
            margin = _ROOM * np.maximum(high - low, 0.25 * (high - low).max()) + 1e-3
            box = {}
            for index, below, above, (centre, radius) in zip(
                case.state_variables, low - margin, high + margin, self.scaled.coordinates.placements
            ):
                # A side close to the state set's own would cost a condition and gain nothing.
                least, most = case.state_box[index]
                if least < most and (below > -0.95 or above < 0.95):
                    box[index] = (
                        centre + radius * Fraction(math.floor(1024 * below), 1024) if below > -0.95 else least,
                        centre + radius * Fraction(math.ceil(1024 * above), 1024) if above < 0.95 else most,
                    )
            pieces.append(Piece(start, end, box))
        return pieces


def _outermost(points: Array, random: np.random.Generator) -> Array:
    """Indices for the next generation: the points farthest in random directions, and a random half."""
    centred = points - points.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    whitened = centred @ vectors / np.sqrt(np.maximum(values, 1e-6 * values.max()) + 1e-300)
    directions = random.normal(size=(points.shape[1], _PARTICLES // 6))
    leaders = np.r_[(whitened @ directions).argmax(axis=0), centred.argmax(axis=0), centred.argmin(axis=0)]
    return np.r_[np.repeat(leaders, 3), random.integers(len(points), size=_PARTICLES // 2)]
