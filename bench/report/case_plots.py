"""Pictures of one case: its sets and witness, its input, its data and its map."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.files import write_files
from bench.report.figures import INITIAL, NEUTRAL, UNSAFE, WITNESS, new_figure, plain, render
from bench.result import Result
from bench.subvalue_map import SubvalueMap
from cases.model import TIME, Case
from cases.polynomials import Array, FloatPolynomial, affine_rows, evaluate, unit_size, variables_of
from cases.sets import BasicSet

_RESOLUTION = 220


def _middle(member: BasicSet) -> Array:
    return np.array([float(low + high) / 2 for low, high in (member.box or {}).values()])


def _plane(case: Case) -> list[int]:
    """The two states to draw: those that the unsafe set involves come first."""
    involved = set().union(*(variables_of(g) for s in case.unsafe_sets for g in (*s.inequalities, *s.equalities)))
    return sorted(sorted(range(len(case.states)), key=lambda k: k + 1 not in involved)[:2])


def _grid(member: BasicSet, plane: Sequence[int], through: Array) -> Array:
    """Points that cover the set's box in the plane, with the other states as in `through`."""
    ranges = [np.array((member.box or {})[k + 1], dtype=float) for k in plane]
    ticks = [low + (high - low) * np.linspace(-0.01, 1.01, _RESOLUTION) for low, high in ranges]
    points = np.tile(through, (_RESOLUTION,) * len(plane) + (1,))
    points[..., plane] = np.stack(np.meshgrid(*ticks), axis=-1)
    return points


def _depth(case: Case, polynomials: Sequence[Any], points: Array) -> Array:
    values = evaluate([FloatPolynomial.of(unit_size(p), case.state_variables) for p in polynomials], points)
    return values.min(axis=-1, initial=1e9)


def draw_set(
    axes: Axes, case: Case, member: BasicSet, through: Array, colour: str, label: str, fill: bool = True
) -> None:
    """A slice through `through`; a set with no area there is drawn as a point, segment or curve."""
    plane = _plane(case)
    ends = np.array([(member.box or {})[k + 1] for k in plane], dtype=float)
    if (ends[:, 0] == ends[:, 1]).any():
        axes.plot(*ends, "o-", color=colour, label=label, zorder=4, clip_on=False)
        return
    points = _grid(member, plane, through)
    x, y = points[..., plane[0]], points[..., plane[1]]
    curves = [h for h in member.all_equalities if variables_of(h) <= {k + 1 for k in plane}]
    depth = _depth(case, member.inequalities, points)
    for h in curves:
        axes.contour(x, y, np.where(depth >= 0, _depth(case, [h], points), np.nan), [0], colors=colour)
    if not curves and depth.max() > 0:
        axes.contourf(x, y, depth, [0, np.inf], colors=colour, alpha=0.35 * fill)
        axes.contour(x, y, depth, [0], colors=colour, linewidths=1.2)
    axes.plot([], [], color=colour, label=label)


def portrait(case: Case, trajectory: Array | None, title: str | None = None) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(title=plain(title or case.name))
    targets = [target for target in case.targets if target.box]
    if len(case.states) == 1:
        _time_portrait(axes, case, trajectory, targets)
    else:
        plane = _plane(case)
        first = _middle(case.starts[0]) if trajectory is None else trajectory[0, 1:]
        draw_set(axes, case, case.state_set, first, NEUTRAL, "state set", fill=False)
        if len(case.states) == 2 and case.data is None and not any(TIME in variables_of(f) for f in case.dynamics):
            points = _grid(case.state_set, plane, first)[5::12, 5::12]
            unforced = np.concatenate([points, np.zeros((*points.shape[:2], len(case.inputs)))], axis=-1)
            rates = evaluate(
                [FloatPolynomial.of(f, case.state_variables + case.input_variables) for f in case.dynamics], unforced
            )
            arrows = rates / (np.linalg.norm(rates / np.ptp(points, axis=(0, 1)), axis=-1, keepdims=True) + 1e-300) / 28
            arrows[_depth(case, case.state_set.inequalities, points) < 0] = np.nan
            axes.quiver(*points.T, *arrows.T, color="#cccccc", angles="xy", scale_units="xy", scale=1, width=0.003)
        for k, target in enumerate(targets):
            last = _middle(target) if trajectory is None else trajectory[-1, 1:]
            draw_set(axes, case, target, last, UNSAFE, "_" * k + "unsafe")
        for k, start in enumerate(case.starts):
            draw_set(axes, case, start, first, INITIAL, "_" * k + "initial")
        if trajectory is not None:
            axes.plot(*trajectory[:, 1:][:, plane].T, color=WITNESS, label="crash", zorder=3)
            axes.plot(*trajectory[-1, 1:][plane], "x", color=WITNESS, zorder=5)
        axes.set(xlabel=plain(case.states[plane[0]]), ylabel=plain(case.states[plane[1]]))
        if len(case.states) > 2:
            axes.set_title(f"{axes.get_title()} (projected; sets sliced at its ends)", fontsize=10)
    axes.legend(fontsize=8, loc="upper right")
    return figure


def _time_portrait(axes: Axes, case: Case, trajectory: Array | None, targets: list[BasicSet]) -> None:
    for k, target in enumerate(targets):
        points = _grid(target, [0], np.zeros(1))
        inside = _depth(case, target.inequalities, points) >= 0
        axes.fill_betweenx(
            points[:, 0], 0, float(case.horizon), inside, color=UNSAFE, alpha=0.35, label="_" * k + "unsafe"
        )
    for k, start in enumerate(case.starts):
        axes.plot([0, 0], np.array((start.box or {})[1], dtype=float), "o-", color=INITIAL, label="_" * k + "initial")
    if trajectory is not None:
        axes.plot(*trajectory.T, color=WITNESS, label="crash")
    axes.set(xlabel="t", ylabel=plain(case.states[0]), ylim=tuple(map(float, case.state_box[1])))


def input_plot(case: Case, witness: dict[str, Any]) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(title=f"{plain(case.name)}: the crash's input", xlabel="t")
    for name, values in zip(case.inputs, np.array(witness["inputs"]).T):
        axes.stairs(values, witness["times"], baseline=None, label=plain(name))
    if len(case.inputs) <= 12:
        axes.legend(fontsize=8, ncols=1 + len(case.inputs) // 6)
    return figure


def data_plot(case: Case, witness: dict[str, Any] | None, upper: float | None) -> Figure:
    assert case.data is not None
    figure = new_figure(10.5)
    left, right = figure.subplots(1, 2)
    observations, observed = case.data.observations, f"d{case.data.unknown[0]}"
    names = [case.states[k] for k in _plane(case)] + [observed]
    x, y, rate = (np.array(observations.column(name), dtype=float) for name in (names[0], names[1], observed))
    figure.colorbar(left.scatter(x, y, c=rate, cmap="coolwarm", edgecolors="k", linewidths=0.3), label=plain(observed))
    left.set(title=f"{len(x)} observations", xlabel=plain(names[0]), ylabel=plain(names[1]))
    right.set(title="residuals along the crash", xlabel="t")
    if witness and upper is not None:
        rows = affine_rows(case.cost.terms, case.input_variables)
        residuals = rows[:, 0] + np.array(witness["inputs"]) @ rows[:, 1:].T
        shown = residuals[:, np.argsort(-np.abs(residuals).max(axis=0))[:200]]
        right.step(witness["times"], np.r_[shown, shown[-1:]], where="post", color=WITNESS, linewidth=0.6, alpha=0.5)
        right.hlines([-upper, upper], 0, witness["times"][-1], colors=UNSAFE, label="±z")
        right.legend(fontsize=8, loc="center right")
    return figure


def history_plot(result: Result) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(
        title=f"{plain(result.case)}: the bracket as it narrowed", xlabel="seconds", ylabel="peak cost"
    )
    for side, colour in (("upper", UNSAFE), ("lower", WITNESS)):
        steps = [(step["seconds"], step[side]) for step in result.history if step[side] is not None]
        axes.step(*np.array(steps).reshape(-1, 2).T, "o-", where="post", color=colour, label=side, markersize=3)
    programs = {(step["order"], step["pieces"]): step for step in result.history}
    for (order, pieces), step in programs.items():
        label = f"order {order}" + f" × {pieces}" * (pieces > 1)
        axes.annotate(
            label,
            (step["seconds"], step["lower"]),
            (0, -6),
            textcoords="offset points",
            fontsize=7,
            rotation=90,
            va="top",
            ha="center",
        )
    axes.legend(fontsize=8)
    return figure


def write_plots(folder: Path, result: Result, history: bool = True) -> None:
    case = result._packed.unpack()
    figures = {"portrait.png": portrait(case, None if result._trajectory is None else np.array(result._trajectory))}
    if result.witness:
        figures["input.png"] = input_plot(case, result.witness)
    if history and result.history:
        figures["bounds.png"] = history_plot(result)
    if case.data:
        figures["data.png"] = data_plot(case, result.witness, result.upper)
    write_files(folder, {name: render(figure) for name, figure in figures.items()})
    for name in {"input.png", "bounds.png", "data.png"} - set(figures):
        (folder / name).unlink(missing_ok=True)


def map_plot(subvalue: SubvalueMap) -> Figure:
    case, at = subvalue._case, subvalue.summary["at"]
    figure = new_figure(6.2, 4.8)
    axes = figure.add_subplot(title=f"{plain(case.name)}: proven crash cost from each start")
    plane, through = _plane(case), np.array(at[0]["x"]) if at else _middle(case.starts[0])
    points = _grid(case.state_set, plane, through)
    values = subvalue(points)
    if len(plane) == 1:
        axes.plot(points[:, 0], values, color=WITNESS)
        axes.set(xlabel=plain(case.states[0]), ylabel="lower bound")
        return figure
    image = axes.pcolormesh(points[..., plane[0]], points[..., plane[1]], values, cmap="viridis", rasterized=True)
    image.set_clim(float(case.cost_floor), float(case.max_cost))
    figure.colorbar(image, label="lower bound")
    for k, target in enumerate(target for target in case.targets if target.box):
        draw_set(axes, case, target, through, "#ff5544", "_" * k + "unsafe")
    for k, start in enumerate(case.starts):
        draw_set(axes, case, start, through, "#ff9de2", "_" * k + "initial", fill=False)
    fixed = ", ".join(f"{plain(name)} = {through[k]:.3g}" for k, name in enumerate(case.states) if k not in plane)
    axes.set(
        xlabel=plain(case.states[plane[0]]) + f"   (slice at {fixed})" * bool(fixed),
        ylabel=plain(case.states[plane[1]]),
    )
    axes.legend(fontsize=8, loc="upper left")
    return figure


def write_map(folder: Path, subvalue: SubvalueMap) -> None:
    write_files(folder, {"map.png": render(map_plot(subvalue))})
