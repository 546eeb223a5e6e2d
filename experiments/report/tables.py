"""The tables of docs/benchmarks.md. Each function in TABLES fills the part of its name."""

from typing import Any

import numpy as np

from experiments.paper import CASES, PAPER
from experiments.pglib import faults
from experiments.report.markdown import cell, listed, percent, table
from experiments.report.results import (
    Results,
    control_share,
    converged,
    largest_difference,
    objective_error,
    short,
)
from experiments.sparsity import SYSTEMS
from experiments.store import Row, Rows
from experiments.throughput import PEERS
from rspace.ipm.record import PHASES

DEVICES = {"cpu": "", "cuda": " GPU"}


def machines(results: Results) -> str:
    groups: dict[tuple[str, str], list[tuple[str, Row]]] = {}
    for name, rows in results.files.items():
        for row in rows:
            groups.setdefault(_describe(row["machine"]), []).append((name, row))

    def line(hardware: str, software: str, found: list[tuple[str, Row]]) -> dict[str, Any]:
        rows = Rows(sorted((row for _, row in found), key=lambda row: row["measured"]))
        days = dict.fromkeys(row["measured"][:10] for row in (rows[0], rows[-1]))
        return {
            "Hardware": hardware,
            "Software": software,
            "Files": ", ".join(dict.fromkeys(name for name, _ in found)),
            "Measured": " to ".join(days),
            "Solver's commit": listed(rows.distinct("commit")),
        }

    return table((line(*machine, found) for machine, found in groups.items()), text=5)


def methods(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        peer = results.solve(case, "ipopt")
        cells, errors = _run("Ipopt", peer), [objective_error(peer)]
        for method, device in (("full", "cpu"), ("linred", "cpu"), ("linred", "cuda")):
            name, row = method + DEVICES[device], results.solve(case, method, device=device)
            both = converged(peer) and converged(row)
            cells |= _run(name, row)
            cells[f"{name} speed-up"] = peer["seconds"] / row["seconds"] if both else None
            errors.append(objective_error(row))
        error = max((error for error in errors if error is not None), default=None)
        return {"Case": short(case), **cells, "Objective error": _rough(error)}

    return table(map(line, results.cases("solves")))


def phases(results: Results) -> str:
    def line(case: str, method: str, device: str) -> dict[str, Any]:
        row = results.solve(case, method, device=device)
        spent = {phase: row.get(f"seconds_{phase}") for phase in PHASES}
        shares = {phase: percent(s / row["seconds"]) if s else None for phase, s in spent.items()}
        return {f"{method}{DEVICES[device]}, case": short(case), **shares}

    ways = [("full", "cpu"), ("linred", "cpu"), ("linred", "cuda")]
    parts = [table(line(case, *way) for case in results.cases("solves")) for way in ways]
    return "\n\n".join(part for part in parts if "|" in part) or parts[0]


def uncounted(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        row = results.solve(case, "ipopt")
        return {
            "Ipopt, case": short(case),
            "Model building, s": row.get("build_seconds"),
            "Values and derivatives, s": row.get("callback_seconds"),
        }

    return table(map(line, results.cases("solves")))


def scaling(results: Results) -> str:
    def line(case: str) -> dict[str, Any]:
        full = results.solve(case, "full")
        cells = {"Case": short(case), "Load, s": full.get("load_seconds")}
        for method in ("full", "redlin", "linred", "ipopt"):
            row, name = results.solve(case, method), method.replace("ipopt", "Ipopt")
            ran = row.get("iterations")
            cells[f"{name} ms/it"] = 1e3 * row["seconds"] / ran if ran else None
            cells[f"{name} MB"] = round(row["peak_bytes"] / 1e6) if ran else None
        return cells

    return table(map(line, results.cases("solves")))


def redlin(results: Results) -> str:
    ratios = results.ratios("redlin", "full", results.cases("solves"))

    def line(case: str) -> dict[str, Any]:
        row = results.solve(case, "redlin")
        share = row["seconds_projection"] / row["seconds"] if "seconds" in row else None
        return {
            "Case": short(case),
            **_run("redlin", row),
            "Time over full's": ratios.get(case),
            "Projection": percent(share),
            "Objective error": _rough(objective_error(row)),
        }

    return table(map(line, results.cases("solves")))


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


def sweep(results: Results) -> Rows:
    """Return the PGLib rows of default options, with those that raised."""
    return results.files.get("pglib", Rows()).where(method="auto", device="cpu", batch_size=0)


def pglib(results: Results) -> str:
    def line(name: str, rows: list[Row]) -> dict[str, Any]:
        return {
            "Conditions": name,
            "Cases": len(rows),
            "Optimal": sum(row["status"] == "optimal" for row in rows),
            "Median iterations": f"{np.median([row['iterations'] for row in rows]):g}",
            "Most iterations": max(row["iterations"] for row in rows),
            "Total time, s": sum(row["seconds"] for row in rows),
            "Worst mismatch": _rough(max(row["mismatch"] for row in rows)),
            "Worst violation": _rough(max(row["violation"] for row in rows)),
        }

    groups: dict[str, list[Row]] = {"typical": [], "api": [], "sad": []}
    for row in sweep(results):
        if row["status"] != "error":
            groups[row["case"].partition("__")[2] or "typical"].append(row)
    text = table(line(name, rows) for name, rows in groups.items() if rows)
    misses = [
        {"Miss": row["case"], "Why": ", ".join(faults(row))}
        for row in sweep(results)
        if faults(row)
    ]
    return text + "\n\n" + table(misses, text=2) if misses else text


def warm(results: Results) -> str:
    return table(
        {
            "Case": short(row["case"]),
            "Optimal": f"{row['cold_optimal'] + row['warm_optimal']} of {2 * row['samples']}",
            **{
                f"{start.title()} it": f"{np.median(row[f'{start}_iterations']):g}"
                for start in ("cold", "warm")
            },
            **{
                f"{start.title()} ms": 1e3 * np.median(row[f"{start}_seconds"])
                for start in ("cold", "warm")
            },
            "Objective difference": _rough(
                largest_difference(row["warm_objective"], row["cold_objective"])
            ),
        }
        for row in results["warm"].where(method="auto", device="cpu", batch_size=0)
    )


def throughput(results: Results) -> str:
    def line(case: str, method: str, device: str, rows: Rows) -> dict[str, Any]:
        first = min(rows, key=lambda row: row["workers"])
        name = {"auto": "rspace", "ipopt": "Ipopt", "ipopt-warm": "Ipopt, warm"}.get(method, method)
        ours = stored.one(case=case, method="auto")
        apart = (
            ours and method in PEERS and largest_difference(first["objectives"], ours["objectives"])
        )
        return {
            "Case": short(case),
            "Solver": name + DEVICES[device],
            "Optimal": f"{cell(first['optimal'])} of {cell(first['samples'])}",
            "Median it": f"{first['median_iterations']:g}",
            **{
                f"Per second, {n} worker{'s' * (n > 1)}": results.throughput(
                    case, method, n, device
                )
                for n in sorted(stored.distinct("workers"))
            },
            "Objective difference": _rough(apart or None),
        }

    stored = results["throughput"].where(batch_size=0)
    return table(
        (
            line(case, method, device, rows)
            for case in results.cases("throughput")
            for method in sorted(stored.distinct("method"))
            for device in DEVICES
            if (rows := stored.where(case=case, method=method, device=device))
        ),
        text=2,
    )


def startup(results: Results) -> str:
    rows = results["startup"]
    ways = dict.fromkeys((row["case"], row["method"], row["device"]) for row in rows)
    return table(
        {
            "Case, method": f"{short(case)}, {method}{DEVICES[device]}",
            **{
                f"{run.title()} run, s": rows.one(
                    case=case, method=method, device=device, run=run
                ).get("seconds")
                for run in ("first", "later")
            },
        }
        for case, method, device in ways
    )


def _describe(machine: dict[str, str]) -> tuple[str, str]:
    hardware = [machine["cpu"], f"{machine['usable_threads']} threads", machine["memory"]]
    hardware += [machine[name] for name in ("gpu", "system") if name in machine]
    packages = ("python", "rspace", "numpy", "scipy", "numba", "casadi", "cupy")
    return ", ".join(hardware), ", ".join(f"{p} {machine[p]}" for p in packages if p in machine)


def _iterations(row: Row) -> str | None:
    """Spell the iterations, and the status unless it is optimal."""
    if "iterations" not in row:
        return row.get("status")
    return cell(row["iterations"]) + f" ({row['status']})" * (row["status"] != "optimal")


def _run(name: str, row: Row) -> dict[str, Any]:
    return {f"{name} it": _iterations(row), f"{name} s": row.get("seconds")}


def _pair(name: str, row: Row, *parts: str) -> dict[str, Any]:
    """Spell a solve in one cell, as iterations / seconds (the seconds of some phases)."""
    if "seconds" not in row:
        return {name: row.get("status")}
    inner = ", ".join(cell(row[f"seconds_{part}"]) for part in parts)
    return {name: f"{_iterations(row)} / {cell(row['seconds'])}" + f" ({inner})" * bool(parts)}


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


def _rough(error: float | None) -> str | None:
    return None if error is None else f"{error:.0e}".replace("e-0", "e-").replace("0e+00", "0")


TABLES = [
    *(machines, methods, phases, uncounted, scaling, redlin, pglib, warm, throughput, startup),
    *(sizes, sparsity, refactorization, reduction, paper_linred, paper_redlin, convergence),
]
