"""Drawing semialgebraic sets in a plane of two states."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from cases.model import Case
from cases.polynomials import Array, FloatPolynomial, Polynomial, evaluate, unit_size, variables_of
from cases.sets import BasicSet

_RESOLUTION = 220


def middle(member: BasicSet) -> Array:
    return np.array([float(low + high) / 2 for low, high in (member.box or {}).values()])


def drawing_plane(case: Case) -> list[int]:
    """The two states to draw: those that the unsafe set involves come first."""
    involved = set().union(*(variables_of(g) for s in case.unsafe_sets for g in (*s.inequalities, *s.equalities)))
    return sorted(sorted(range(len(case.states)), key=lambda k: k + 1 not in involved)[:2])


def grid(member: BasicSet, plane: Sequence[int], through: Array) -> Array:
    """Points that cover the set's box in the plane, with the other states as in `through`."""
    ranges = [np.array((member.box or {})[k + 1], dtype=float) for k in plane]
    ticks = [low + (high - low) * np.linspace(-0.01, 1.01, _RESOLUTION) for low, high in ranges]
    points = np.tile(through, (_RESOLUTION,) * len(plane) + (1,))
    points[..., plane] = np.stack(np.meshgrid(*ticks), axis=-1)
    return points


def depth_in(case: Case, polynomials: Sequence[Polynomial], points: Array) -> Array:
    values = evaluate([FloatPolynomial.of(unit_size(p), case.state_variables) for p in polynomials], points)
    return values.min(axis=-1, initial=1e9)


def draw_set(
    axes: Axes, case: Case, member: BasicSet, through: Array, colour: str, label: str, fill: bool = True
) -> None:
    """A slice through `through`; a set with no area there is drawn as a point, segment or curve."""
    plane = drawing_plane(case)
    ends = np.array([(member.box or {})[k + 1] for k in plane], dtype=float)
    if (ends[:, 0] == ends[:, 1]).any():
        axes.plot(*ends, "o-", color=colour, label=label, zorder=4, clip_on=False)
        return
    points = grid(member, plane, through)
    x, y = points[..., plane[0]], points[..., plane[1]]
    curves = [h for h in member.all_equalities if variables_of(h) <= {k + 1 for k in plane}]
    depth = depth_in(case, member.inequalities, points)
    for h in curves:
        axes.contour(x, y, np.where(depth >= 0, depth_in(case, [h], points), np.nan), [0], colors=colour)
    if not curves and depth.max() > 0:
        axes.contourf(x, y, depth, [0, np.inf], colors=colour, alpha=0.35 * fill)
        axes.contour(x, y, depth, [0], colors=colour, linewidths=1.2)
    axes.plot([], [], color=colour, label=label)
