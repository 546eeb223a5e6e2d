"""The plot of a secure dispatch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rspace.report import figure
from rspace.security.dispatch.search import Step
from rspace.security.dispatch.views import headline
from rspace.security.plot import BARS, draw_bars
from rspace.security.views import largest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rspace.security.dispatch.result import SecureDispatch

_PANELS = ("Cost", "Penalty", "Limits that bind after an outage", "Penalty that is left")


def draw(found: "SecureDispatch") -> "Figure":
    whole, panels = figure.new_figure(headline(found), _PANELS)
    if (report := found.report) is None or not found.history:
        for axes in panels:
            figure.blank(axes, "the search did not start")
        return whole
    cost, penalty, binding, left = panels
    _draw_steps(cost, found.history, [step.objective for step in found.history])
    _draw_steps(penalty, found.history, [step.penalty for step in found.history])
    penalties = [step.penalty for step in found.history]
    if max(penalties) > 100.0 * max(min(penalties), 1.0):
        penalty.set_yscale("symlog", linthresh=1e-4 * max(penalties))
        penalty.set_yticks([0.0, *10.0 ** (np.floor(np.log10(max(penalties))) - np.arange(3))])
    penalty.set_ylim(bottom=0.0)
    figure.legend(penalty)

    rows, outcome = found._binding_columns(), found._outcome
    worth = 0.01 * rows["limit"] * rows["shadow_price"]
    dearest = largest(worth, BARS)
    names = [f"{rows['label'][k]}: {rows['element'][k].partition(', bus ')[0]}" for k in dearest]
    draw_bars(binding, names, worth[dearest], "per hour, for 1% of the limit", 44)
    by_outage = report.penalty(outcome.overload_price, outcome.voltage_price)
    worst = largest(by_outage, BARS)
    draw_bars(left, [report.outages[k].name for k in worst], by_outage[worst], "per hour")
    if unsolved := int((~report.converged).sum()):
        left.set_title(f"{unsolved:,} with no power flow", loc="right", color=figure.ORANGE)
    return whole


def _draw_steps(axes: Any, history: Sequence[Step], values: list[float]) -> None:
    complete = np.flatnonzero([step.complete for step in history])
    axes.plot(values, "-", color=figure.BLUE, lw=1.2, label="watched outages")
    axes.plot(complete, np.take(values, complete), "o", color=figure.ORANGE, ms=4, label="all")
    axes.set(xlabel="step", ylabel="per hour")
    axes.locator_params(axis="x", integer=True)
