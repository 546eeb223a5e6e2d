"""The plot of a contingency report."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rspace.case.topology import in_service
from rspace.report import figure
from rspace.report.plot import buses_along
from rspace.security.base_point import base_values
from rspace.security.tables import excesses
from rspace.security.views import headline, largest
from rspace_kernels.jit import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rspace.security.report import ContingencyReport

BARS = 10
#: The panels of branches and buses show the violations after so many outages, the worst.
_MOST_OUTAGES = 5000
_PANELS = ("Outages, worst first", "The worst outages", "Branch loading", "Voltage")


def draw(report: "ContingencyReport") -> "Figure":
    whole, (ranked, worst, branches, buses) = figure.new_figure(headline(report), _PANELS)
    excess = np.where(report.converged, report.excess, 0.0)
    _draw_ranking(ranked, excess[report.converged], int((~report.converged).sum()))
    chosen = largest(excess, BARS)
    draw_bars(
        worst, [report.outages[k].name for k in chosen], excess[chosen], "Worst excess (p.u.)"
    )

    sweep, count = report._sweep, len(report.case.branch)
    records = report._records(largest(excess, _MOST_OUTAGES))
    order = np.argsort(-excesses(sweep, records))
    elements, firsts = np.unique(records.element[order], return_index=True)
    before, after = np.full((2, len(sweep.limits.upper)), np.nan)
    before[sweep.network.element_of] = base_values(sweep)[sweep.network.element_of]
    after[elements] = records.value[order[firsts]]
    rating = sweep.limits.upper[:count]
    if np.isfinite(rating).any():
        percent = np.where(np.isfinite(rating), 100.0 / rating, np.nan)
        _draw_elements(branches, percent * before[:count], percent * after[:count], first=1)
        branches.axhline(100.0, color=figure.GREY, lw=0.8)
        branches.set(xlabel="Branch", ylabel="Loading (% of rating)", xlim=(0, count + 1))
    else:
        figure.blank(branches, "no branch has a rating")
    shown = count + np.flatnonzero(in_service(report.case)[0])
    buses_along(buses, report.case)
    _draw_elements(buses, before[shown], after[shown], first=0)
    for limit in (sweep.limits.lower, sweep.limits.upper):
        buses.plot(limit[shown], color=figure.GREY, lw=0.8, drawstyle="steps-mid", zorder=1)
    buses.set_ylabel("Magnitude (p.u.)")
    return whole


def _draw_ranking(axes: Any, excess: Floats, unsolved: int) -> None:
    figure.points(axes, np.sort(excess)[::-1], first=1)
    left_out = f", without the {unsolved:,} that have no power flow" * bool(unsolved)
    axes.set(xlabel=f"Rank{left_out}", ylabel="Worst excess (p.u.)")


def draw_bars(axes: Any, names: list[str], values: Floats, label: str, width: int = 28) -> None:
    if not names:
        return figure.blank(axes, "none")
    places: Ints = np.arange(len(names))
    axes.barh(places, values, color=figure.ORANGE)
    axes.set_yticks(places, [figure.literal(name, width) for name in names])
    axes.set(xlabel=label, ylim=(BARS - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=4)


def _draw_elements(axes: Any, before: Floats, after: Floats, first: int) -> None:
    figure.points(axes, before, first=first)
    axes.lines[-1].set_label("before")
    rows = np.flatnonzero(np.isfinite(after))
    axes.plot(rows + first, after[rows], ".", color=figure.ORANGE, ms=5, label="worst violation")
    figure.legend(axes)
