"""Pictures of one case: its sets and witness, its input, its data and its map."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.files import write_files
from bench.report.figures import INITIAL, NEUTRAL, UNSAFE, WITNESS, new_figure, plain, render
from bench.report.set_plots import depth_in, draw_set, drawing_plane, grid, middle
from bench.result import Result
from bench.subvalue_map import SubvalueMap
from cases.model import TIME, Case
from cases.polynomials import Array, FloatPolynomial, affine_rows, evaluate, variables_of
from cases.sets import BasicSet


def portrait(case: Case, trajectory: Array | None, title: str | None = None) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(title=plain(title or case.name))
    targets = [target for target in case.targets if target.box]
    if len(case.states) == 1:
        _time_portrait(axes, case, trajectory, targets)
    else:
        plane = drawing_plane(case)
        first = middle(case.starts[0]) if trajectory is None else trajectory[0, 1:]
        draw_set(axes, case, case.state_set, first, NEUTRAL, "state set", fill=False)
        if len(case.states) == 2 and case.data is None and not any(TIME in variables_of(f) for f in case.dynamics):
            points = grid(case.state_set, plane, first)[5::12, 5::12]
            unforced = np.concatenate([points, np.zeros((*points.shape[:2], len(case.inputs)))], axis=-1)
            rates = evaluate(
                [FloatPolynomial.of(f, case.state_variables + case.input_variables) for f in case.dynamics], unforced
            )
            arrows = rates / (np.linalg.norm(rates / np.ptp(points, axis=(0, 1)), axis=-1, keepdims=True) + 1e-300) / 28
            arrows[depth_in(case, case.state_set.inequalities, points) < 0] = np.nan
            axes.quiver(*points.T, *arrows.T, color="#cccccc", angles="xy", scale_units="xy", scale=1, width=0.003)
        for k, target in enumerate(targets):
            last = middle(target) if trajectory is None else trajectory[-1, 1:]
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
        points = grid(target, [0], np.zeros(1))
        inside = depth_in(case, target.inequalities, points) >= 0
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
    axes.axhline(0, color=NEUTRAL, linewidth=0.6)  # also keeps a constant input from being magnified
    if len(case.inputs) <= 12:
        axes.legend(fontsize=8, ncols=1 + len(case.inputs) // 6)
    return figure


def data_plot(case: Case, witness: dict[str, Any] | None, upper: float | None) -> Figure:
    assert case.data is not None
    figure = new_figure(10.5)
    left, right = figure.subplots(1, 2)
    observations, observed = case.data.observations, f"d{case.data.unknown[0]}"
    names = [case.states[k] for k in drawing_plane(case)] + [observed]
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
        axes.annotate(label, (step["seconds"], step["lower"]), (-4, 4), textcoords="offset points", size=7, ha="right")
    axes.set_xlim(left=0)
    axes.margins(y=0.1)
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
    plane, through = drawing_plane(case), np.array(at[0]["x"]) if at else middle(case.starts[0])
    points = grid(case.state_set, plane, through)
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
