"""Pictures of a whole run."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, ScalarFormatter

from bench.jobs.rows import Row, several_solvers, solver_label
from bench.report.summaries import performance_ratios
from crashbench.plots.figures import new_figure, plain

_MARKERS = "osD^v<>PX*"
_LEGEND_BESIDE: dict[str, Any] = {"fontsize": 7, "loc": "upper left", "bbox_to_anchor": (1, 1)}


def _wide_figure() -> Figure:
    figure = new_figure(7.0)
    figure.subplots_adjust(right=0.74)
    return figure


def profile_plot(title: str, rows: list[Row]) -> Figure | None:
    """After Dolan and Moré (2002)."""
    if not several_solvers(rows):
        return None
    ratios = performance_ratios(rows)
    widest = 1.5 * max([2.0, *(r for values in ratios.values() for r in values if np.isfinite(r))])
    figure = _wide_figure()
    axes = figure.add_subplot(
        title=f"{title}: performance profile",
        xlabel="time over the fastest solver's",
        ylabel="share of problems solved",
    )
    for solver, values in ratios.items():
        finite = values[np.isfinite(values)]
        shares = np.r_[np.arange(len(finite) + 1), len(finite)] / len(values)
        axes.step(np.r_[1, finite, widest], shares, where="post", label=plain(solver))
    axes.set(xscale="log", xlim=(1, widest), ylim=(-0.02, 1.02))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(**_LEGEND_BESIDE)
    return figure


def gap_plot(rows: list[Row]) -> Figure | None:
    several = several_solvers(rows)
    series = defaultdict(list)
    for row in rows:
        if row["relative_gap"] and row["upper_proven"] and row["seconds"] and not row["asked_level"]:
            series[solver_label(row) if several else row["case"]].append((row["seconds"], row["relative_gap"]))
    if sum(map(len, series.values())) < 2:
        return None
    figure = _wide_figure()
    axes = figure.add_subplot(title="Gap against time", xlabel="seconds", ylabel="relative gap", yscale="log")
    for k, (name, points) in enumerate(series.items()):
        axes.plot(*np.array(points).T, _MARKERS[(k + k // 10) % 10], label=plain(name), markersize=5)
    times = [seconds for points in series.values() for seconds, _ in points]
    if max(times) > 20 * min(times):
        axes.set_xscale("log")
    # Plain tick labels: typesetting powers of ten would take longer than all the rest of the page.
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_formatter("{x:g}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    axes.legend(**_LEGEND_BESIDE)
    return figure


def order_plot(rows: list[Row]) -> Figure | None:
    """The best lower bound of each case and method at each order, as a share of the case's best upper bound."""
    uppers: dict[str, float] = {}
    for row in rows:
        if row["upper_proven"] and row["upper"] > 0:
            uppers[row["case"]] = min(row["upper"], uppers.get(row["case"], np.inf))
    series: dict[str, dict[int, float]] = defaultdict(dict)
    for row in rows:
        if (
            row["lower"] is not None
            and row["order"]
            and row["case"] in uppers
            and row["method"] != "map"
            and not (row["asked_gap"] or row["asked_level"] or row["chosen"])
        ):
            best = series[row["case"] + f" {row['method']}" * (row["method"] != "barrier")]
            best[row["order"]] = max(row["lower"] / uppers[row["case"]], best.get(row["order"], -np.inf))
    if all(len(points) < 2 for points in series.values()):
        return None
    figure = _wide_figure()
    axes = figure.add_subplot(title="Bound against order", xlabel="order", ylabel="lower bound / upper bound")
    for k, (name, points) in enumerate(series.items()):
        axes.plot(
            *np.array(sorted(points.items())).T, marker=_MARKERS[(k + k // 10) % 10], label=plain(name), markersize=4
        )
    axes.axhline(1, color="black", linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(**_LEGEND_BESIDE)
    return figure
