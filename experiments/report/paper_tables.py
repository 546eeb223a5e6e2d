"""The tables of docs/benchmarks.md that repeat the paper's experiments, beside its figures."""

from typing import Any

import numpy as np

from experiments.paper import CASES, PAPER
from experiments.report.markdown import cell, percent, table
from experiments.report.results import (
    DEVICES,
    Results,
    control_share,
    iterations_cell,
    short,
)
from experiments.sparsity import SYSTEMS
from experiments.store import Row, Rows


def sizes(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        row, theirs = results["sizes"].one(case=case), PAPER.get(case, {})
        cells = {"Case": short(case)}
        for name in ("buses", "branches", "generators", "states", "controls"):
            other = theirs.get(name, row[name])
            cells[name.title()] = cell(row[name]) + f" ({cell(other)})" * (other != row[name])
        ours, other = percent(control_share(row)), percent(control_share(theirs or row))
        return cells | {"Share of controls": ours + f" ({other})" * (other != ours)}

    return table(map(line, results.cases("sizes")))


def sparsity(results: Results) -> str:
    return table(
        (
            {
                "Case": short(row["case"]),
                "System": name,
                "Order": row[f"{name}_order"],
                "Nonzeros": row[name].shape[1],
                "Density, %": 100 * row[name].shape[1] / row[f"{name}_order"] ** 2,
            }
            for row in results["sparsity"]
            for name in SYSTEMS
        ),
        text=2,
    )


def refactorization(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        rows = results["refactorization"].where(case=case)
        fresh = (rows.one(device="cpu") or rows[0])["superlu_seconds"]
        cells = {"Case": short(case), "SuperLU, ms": 1e3 * fresh}
        for row in rows:
            cells[f"Refactorization{DEVICES[row['device']]}, ms"] = 1e3 * row["seconds"]
            cells[f"Speed-up{DEVICES[row['device']]}"] = fresh / row["seconds"]
        return cells

    return table(map(line, results.cases("refactorization")))


def reduction(results: Results) -> str:
    def line(case: str, device: str, rows: Rows) -> dict[str, Any]:
        best, theirs = min(rows, key=lambda row: row["seconds"]), PAPER.get(case)
        rate, peak = best["flops"] / best["seconds"], best["peak_flops_per_second"]
        times = {row["batch_size"]: 1e3 * row["seconds"] for row in rows}
        return {
            "Case": short(case) + DEVICES[device],
            **{f"N = {size}": times.get(size) for size in batch_sizes},
            "Best, Gflop/s": rate / 1e9,
            "Share of peak": f"{percent(rate / peak)} of {cell(peak / 1e9)}",
            "Paper, N = 256": theirs
            and 1e3 * theirs["linred_reduction"] / theirs["linred_iterations"],
        }

    batch_sizes = sorted(results["reduction"].distinct("batch_size"))
    return table(
        line(case, device, rows)
        for device in DEVICES
        for case in results.cases("reduction")
        if (rows := results["reduction"].where(case=case, device=device))
    )


def paper_linred(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        cells = {"Case": short(case), **_pair("full", results.solve(case, "full", "paper"))}
        cells |= _reduced(results, case, "linred", "factorization", "reduction")
        for method in ("knitro", "full"):
            cells |= _paper_pair(case, method)
        return cells | _paper_pair(case, "linred", "factorization", "reduction")

    return table(map(line, CASES))


def paper_redlin(results: Results) -> str:
    parts = "factorization", "projection"
    return table(
        {
            "Case": short(case),
            **_reduced(results, case, "redlin-reduced", *parts),
            **_paper_pair(case, "redlin", *parts),
        }
        for case in CASES
    )


def convergence(results: Results) -> str:
    return table(
        (
            {
                "Case": short(row["case"]),
                "Setting": row["setting"],
                "Method": row["method"] + DEVICES[row["device"]],
                "Status": row["status"],
                "Largest condition number": np.fmax.reduce(row["condition"]),
                "Last": row["condition"][-1],
            }
            for row in results["convergence"].where(batch_size=0)
        ),
        text=4,
    )


def _pair(name: str, row: Row, *parts: str) -> dict[str, Any]:
    """Spell a solve in one cell, as iterations / seconds (the seconds of some phases)."""
    if "seconds" not in row:
        return {name: row.get("status")}
    inner = ", ".join(cell(row[f"seconds_{part}"]) for part in parts)
    return {name: f"{iterations_cell(row)} / {cell(row['seconds'])}" + f" ({inner})" * bool(parts)}


def _reduced(results: Results, case: str, method: str, *parts: str) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for device, suffix in DEVICES.items():
        row = results.solve(case, method, "paper", device)
        cells |= _pair(method.removesuffix("-reduced") + suffix, row, *parts)
    return cells


def _paper_pair(case: str, method: str, *parts: str) -> dict[str, Any]:
    figures = PAPER[case]
    row = {f"seconds_{part}": str(figures.get(f"{method}_{part}")) for part in parts}
    if f"{method}_seconds" in figures:
        row["seconds"] = str(figures[f"{method}_seconds"])
        row |= {"iterations": figures[f"{method}_iterations"], "status": "optimal"}
    return _pair(f"Paper's {method.replace('knitro', 'Knitro')}", row, *parts)


TABLES = [sizes, sparsity, refactorization, reduction, paper_linred, paper_redlin, convergence]
