"""The README's headline chart, and the look that the notebooks share with it."""

import json
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from experiments.paper import CASES
from experiments.report.markdown import cell
from experiments.report.results import Results, converged, short

#: Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = {
    "ipopt": "#777777",
    "full": "#0072B2",
    "linred": "#E69F00",
    "redlin": "#009E73",
    "redlin-reduced": "#009E73",
}
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.min_exponent": 5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "figure.constrained_layout.use": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}
_SERIES = {
    "full": ("rspace full (the default)", "o"),
    "linred": ("rspace linred", "D"),
    "ipopt": ("Ipopt with MUMPS", "s"),
}


def plotted(results: Results) -> dict[str, dict[str, float]]:
    """Return the seconds of each method on each of the paper's cases on which it converged."""
    rows = {method: [results.solve(case, method) for case in CASES] for method in _SERIES}
    return {
        method: {row["case"]: row["seconds"] for row in found if converged(row)}
        for method, found in rows.items()
    }


def headline(results: Results) -> Figure:
    times, speedups = plotted(results), results.ratios("ipopt", "full", CASES)
    cases = [case for case in CASES if any(case in series for series in times.values())]
    figure = Figure(figsize=(8, 1.7 + 0.26 * len(cases)))
    axes = figure.subplots()
    for method, (label, marker) in _SERIES.items():
        rows = [cases.index(case) for case in times[method]]
        seconds = list(times[method].values())
        axes.plot(seconds, rows, marker, color=COLOURS[method], label=label, markersize=6.5)
    for case, speedup in speedups.items():
        row = cases.index(case)
        axes.hlines(row, times["full"][case], times["ipopt"][case], color="#c9c9c9", zorder=1)
        place: Any = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
        axes.text(
            1.07, row, f"{speedup:.{int(speedup < 10)}f}\u00d7", color=COLOURS["full"], **place
        )
    loose = results["solves"].where(status="acceptable", setting="default", device="cpu")
    marked = {row["case"] for row in loose if row["method"] in _SERIES} & set(cases)
    axes.set_yticks(range(len(cases)), [short(case) + "*" * (case in marked) for case in cases])
    if marked:
        figure.supxlabel('* A solver stopped at its looser, "acceptable" tolerance', size="small")
    axes.set(xscale="log", ylim=(len(cases) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
    axes.set_xlabel("Seconds to a tolerance of 1e-8 (Ipopt's without model and derivatives)")
    axes.grid(False, axis="y")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handletextpad=0)
    mean, count = results.speedup()
    title = "AC optimal power flow beside Ipopt"
    if mean is not None:
        title = (
            f"{cell(mean)} times Ipopt's speed (geometric mean of {count} cases from 1,354 buses)"
        )
    figure.suptitle(title)
    return figure


def save(results: Results, path: Path) -> None:
    """Write the chart as a PNG file, whose description holds the plotted figures."""
    with mpl.rc_context(STYLE):
        headline(results).savefig(
            path, dpi=130, metadata={"Description": json.dumps(plotted(results))}
        )
