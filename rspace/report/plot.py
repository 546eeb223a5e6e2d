"""One figure of a solve: voltages, branch loadings, prices and convergence."""

import importlib.util
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rspace.case.atomic import PathName, atomic_path, check_target
from rspace.case.columns import Bus
from rspace.case.layout import Summary
from rspace.case.tables import Case
from rspace.case.topology import in_service
from rspace.errors import InputError
from rspace.ipm.record import Iteration
from rspace.report.limits import NEAR_LIMIT, flow_limits
from rspace.report.summary import has_point
from rspace.report.text import printable

SUFFIXES = (".png", ".svg", ".pdf")
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#888888"
#: Past this many points, markers shrink and a vector file holds them as an image.
_CROWD = 1000


def check_plottable(path: PathName) -> Path:
    """Raise `InputError` now if `save_plot` would refuse later."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError('a plot needs matplotlib: install the plot extra, pip install ".[plot]"')
    return check_target(path, SUFFIXES)


def save_plot(case: Case, summary: Summary, history: Sequence[Iteration], path: PathName) -> None:
    target = check_plottable(path)
    with warnings.catch_warnings(), atomic_path(target) as temporary:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(case, summary, history).savefig(temporary, format=target.suffix[1:].lower(), dpi=130)


def draw(case: Case, summary: Summary, history: Sequence[Iteration]) -> Any:
    """Return a Matplotlib figure, made without pyplot so that no display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), layout="constrained")
    voltages, loadings, prices, convergence = figure.subplots(2, 2).flat
    for axes, title in zip(
        figure.axes, ("Voltages", "Branch loadings", "Prices", "Convergence"), strict=True
    ):
        axes.set_title(title, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    title = f"{printable(case.name)}: {summary['status'].replace('_', ' ')}"
    if has_point(summary):
        _voltages(voltages, case)
        _loadings(loadings, case)
    else:
        _blank(voltages, "No operating point")
        _blank(loadings, "No operating point")
    if summary["status"] == "optimal":
        title += f", cost {summary['objective']:,.2f} per hour"
        _prices(prices, case)
    else:
        _blank(prices, "Prices need an optimum")
    _convergence(convergence, history)
    figure.suptitle(title, parse_math=False)
    return figure


def _voltages(axes: Any, case: Case) -> None:
    bus = _buses_along(axes, case)
    vm, lower, upper = bus[:, [Bus.VM, Bus.VMIN, Bus.VMAX]].T
    _points(axes, vm, (vm < lower + NEAR_LIMIT) | (vm > upper - NEAR_LIMIT))
    for bound, label in ((lower, "limits"), (upper, None)):
        starts = np.flatnonzero(np.append(True, bound[1:] != bound[:-1]))
        edges = np.append(starts, len(bound)) - 0.5
        axes.hlines(bound[starts], edges[:-1], edges[1:], color=GREY, lw=0.8, label=label, zorder=1)
    # A limit that stands for "none", such as 0 or 2 p.u., must not flatten the profile.
    bottom, top = axes.get_ylim()
    if np.isfinite(vm).all():
        axes.set_ylim(max(bottom, vm.min() - 0.15), min(top, vm.max() + 0.15))
    axes.set_ylabel("Magnitude (p.u.)")
    _legend(axes)


def _loadings(axes: Any, case: Case) -> None:
    branch_on = in_service(case)[2]
    limits = flow_limits(case, branch_on)
    if not branch_on.any():
        _blank(axes, "No branch in service")
        return
    if limits.applies.any():
        percent = np.sort(100 * limits.value[limits.applies] / limits.bounds[limits.applies, 1])
        _points(axes, percent[::-1], percent[::-1] > 100 * (1 - NEAR_LIMIT), first=1)
        axes.axhline(100, color=GREY, lw=0.8, label="rating", zorder=1)
        axes.set(xlabel="Rated branches, most loaded first", ylabel="Apparent power (% of rating)")
        _legend(axes)
    else:
        _points(axes, np.sort(limits.value[branch_on])[::-1], first=1)
        axes.set(
            xlabel="Branches, largest flow first (none is rated)", ylabel="Apparent power (MVA)"
        )
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", integer=True)


def _prices(axes: Any, case: Case) -> None:
    prices = _buses_along(axes, case)[:, Bus.LAM_P]
    _points(axes, prices)
    # Equal prices should look equal, not have their rounding errors magnified.
    margin = 0.005 * np.abs(prices).max()
    bottom, top = axes.get_ylim()
    axes.set(ylabel="Cost per MWh", ylim=(bottom - margin, top + margin))
    axes.ticklabel_format(axis="y", useOffset=False)


def _convergence(axes: Any, history: Sequence[Iteration]) -> None:
    if not history:
        _blank(axes, "No iterations")
        return
    steps = [record.iteration for record in history]
    for name, color in (
        ("primal_infeasibility", BLUE),
        ("dual_infeasibility", ORANGE),
        ("complementarity", GREEN),
    ):
        values = np.array([getattr(record, name) for record in history])
        shown = np.where(values > 0, values, np.nan)
        axes.plot(steps, shown, ".-", color=color, lw=1.2, ms=4, label=name.replace("_", " "))
    axes.set(xlabel="Iteration", yscale="log")
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False, fontsize="small")


def _buses_along(axes: Any, case: Case) -> np.ndarray:
    """Return the buses in service, and label the x axis, which counts them, with their numbers."""
    bus = case.bus[in_service(case)[0]]
    ticks = np.arange(0, len(bus), -(-len(bus) // (15 if bus[:, Bus.BUS_I].max() < 1000 else 7)))
    axes.set_xticks(ticks, [f"{number:.0f}" for number in bus[ticks, Bus.BUS_I]])
    axes.set_xlabel("Bus, in the file's order")
    return bus


def _points(
    axes: Any, values: np.ndarray, marked: np.ndarray | None = None, first: int = 0
) -> None:
    crowded = len(values) > _CROWD
    style = {"ms": 2.5 if crowded else 7, "mew": 0, "rasterized": crowded}
    places = first + np.arange(len(values))
    axes.plot(places, values, ".", color=BLUE, **style)
    if marked is not None and marked.any():
        label = f"near or past a limit ({marked.sum():,})"
        style["ms"] = 5 if crowded else 8
        axes.plot(places[marked], values[marked], ".", color=ORANGE, label=label, **style)


def _legend(axes: Any) -> None:
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    axes.legend(ncols=2, frameon=False, fontsize="small", **place)


def _blank(axes: Any, reason: str) -> None:
    axes.text(0.5, 0.5, reason, color=GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
