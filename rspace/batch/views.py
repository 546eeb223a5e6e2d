"""A batch's figure and its view in a notebook."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rspace.case.topology import in_service
from rspace.ipm.record import Status
from rspace.report import html
from rspace.report.figure import BLUE, CROWD, blank, legend, new_figure
from rspace.report.plot import buses_along
from rspace_kernels.jit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rspace.batch.reader import Batch

_CHUNK_NUMBERS = 1 << 22


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in counts.items())


def batch_card(batch: "Batch") -> str:
    optimal = batch.status == Status.OPTIMAL
    facts = [("File", str(batch.path))]
    if optimal.any():
        costs, iterations = batch.objective[optimal], batch.iterations[optimal]
        facts += [("Cost", f"from {costs.min():,.2f} to {costs.max():,.2f} per hour")]
        counts = f"{iterations.mean():.1f} to an optimum on average, {iterations.max()} at most"
        facts += [("Iterations", counts)]
    others = batch.scenarios[~optimal].filter(["label", "status", "iterations"])
    title = f"{batch.case.name}: {tally(batch.counts)}"
    return html.card(title, facts, {"Not optimal": others}, good=bool(optimal.all()))


def draw_batch(batch: "Batch") -> "Figure":
    """Draw the optimal scenarios. Memory does not grow with their number times the buses."""
    title = f"{batch.case.name}: {tally(batch.counts)}"
    figure, panels = new_figure(title, ["Costs", "Iterations", "Voltages", "Prices"])
    costs, iterations, voltages, prices = panels
    rows = np.flatnonzero(batch.status == Status.OPTIMAL)
    if len(rows) == 0:
        for axes in panels:
            blank(axes, "No optimal scenario")
        return figure
    loads = np.concatenate([chunk.sum(axis=1) for chunk in _chunks(batch, "pd", rows)])
    crowded = len(rows) > CROWD
    costs.plot(
        loads, batch.objective[rows], ".", ms=2.5 if crowded else 7, mew=0, rasterized=crowded
    )
    costs.set(xlabel="Total load (MW)", ylabel="Cost per hour")
    iterations.bar(*np.unique(batch.iterations[rows], return_counts=True), color=BLUE)
    iterations.set(xlabel="Iterations", ylabel="Scenarios")
    iterations.locator_params(integer=True, min_n_ticks=1)
    _draw_spread(voltages, batch, "vm", rows)
    voltages.set_ylabel("Magnitude (p.u.)")
    _draw_spread(prices, batch, "lmp", rows)
    prices.set_ylabel("Cost per MWh")
    return figure


def _draw_spread(axes: Any, batch: "Batch", name: str, rows: np.ndarray) -> None:
    lowest, highest, total = np.inf, -np.inf, np.zeros(len(buses_along(axes, batch.case)))
    for chunk in _chunks(batch, name, rows):
        lowest = np.minimum(lowest, chunk.min(axis=0))
        highest = np.maximum(highest, chunk.max(axis=0))
        total += chunk.sum(axis=0)
    places, crowded = np.arange(len(total)), len(total) > CROWD
    style = {"color": BLUE, "rasterized": crowded}
    axes.vlines(places, lowest, highest, alpha=0.35, label="range", **style)
    axes.plot(places, total / len(rows), ".", ms=2 if crowded else 6, mew=0, label="mean", **style)
    axes.ticklabel_format(axis="y", useOffset=False)
    legend(axes)


def _chunks(batch: "Batch", name: str, rows: np.ndarray) -> Iterator[Floats]:
    """Yield a few rows at a time of an array by bus, without the buses out of service."""
    bus_on = in_service(batch.case)[0]
    size = max(1, _CHUNK_NUMBERS // len(bus_on))
    for start in range(0, len(rows), size):
        yield batch.read(name, rows[start : start + size])[:, bus_on]
