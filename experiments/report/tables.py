"""Our own tables in docs/benchmarks.md. Each function in TABLES fills the part of its name."""

from collections.abc import Iterable
from statistics import geometric_mean
from typing import Any

import numpy as np

from experiments.paper import PAPER
from experiments.pglib import faults
from experiments.report.markdown import cell, listed, percent, table
from experiments.report.results import (
    DEVICES,
    Results,
    converged,
    iterations_cell,
    largest_difference,
    objective_error,
    short,
)
from experiments.store import Row, Rows
from experiments.throughput import PEERS
from experiments.verdicts import STRESSES, gathered, median_iterations
from rspace.ipm.record import PHASES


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


def tuned(results: Results) -> str:
    speedups = results.tuned_speedups()

    def line(case: str) -> dict[str, Any]:
        row = results["tuned"].one(case=case)
        peer = {name: row[f"ipopt_{name}"] for name in ("status", "iterations", "seconds")}
        return {
            "Case": short(case),
            "Ipopt's better setting": row["ipopt_tuning"],
            **_run("Ipopt", peer),
            **_run("rspace", row),
            "Speed-up": speedups.get(case),
            "Objective difference": _rough(abs(row["objective"] / row["ipopt_objective"] - 1)),
        }

    mean = geometric_mean(speedups.values()) if speedups else None
    lines = [*map(line, results.cases("tuned")), {"Case": "Geometric mean", "Speed-up": mean}]
    return table(lines, text=2)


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
        return {"Case": short(case), **cells, "Objective error": _worst(errors)}

    def compared(case: str) -> bool:
        """Leave out a case that only `scaling` solved."""
        return case in PAPER or bool(results.solve(case, "ipopt"))

    return table(map(line, filter(compared, results.cases("solves"))))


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
            "Worst mismatch": _worst(row["mismatch"] for row in rows),
            "Worst violation": _worst(row["violation"] for row in rows),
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


def verdicts(results: Results) -> str:
    rows = results["verdicts"]

    def line(name: str, stresses: list[str]) -> dict[str, Any]:
        def count(flag: str) -> int:
            return int(gathered(rows, flag, stresses).sum())

        return {
            "Stress": name,
            "Cases": len(rows) * len(stresses),
            "Optimal": count("optimal"),
            "Median it": median_iterations(rows, stresses, "optimal"),
            "Infeasible": count("infeasible"),
            "Median it to the verdict": median_iterations(rows, stresses, "infeasible"),
            "Ipopt agrees": count("ipopt_infeasible"),
            "Ipopt solves": count("ipopt_solved"),
            "Outside Ipopt's model": count("ipopt_untried"),
        }

    groups = {stress: [stress] for stress in STRESSES} | {"all": list(STRESSES)}
    return table(line(*group) for group in groups.items() if rows)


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
        compared = ours and method in PEERS
        apart = largest_difference(first["objectives"], ours["objectives"]) if compared else None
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
            "Objective difference": _rough(apart),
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


def _run(name: str, row: Row) -> dict[str, Any]:
    return {f"{name} it": iterations_cell(row), f"{name} s": row.get("seconds")}


def _worst(errors: Iterable[float | None]) -> str | None:
    """Spell the largest known error. A NaN is the worst, where `max` would pass over it."""
    known = [error for error in errors if error is not None]
    return _rough(np.max(known)) if known else None


def _rough(error: float | None) -> str | None:
    return None if error is None else f"{error:.0e}".replace("e-0", "e-").replace("0e+00", "0")


TABLES = [
    tuned,
    machines,
    methods,
    phases,
    uncounted,
    scaling,
    redlin,
    pglib,
    verdicts,
    warm,
    throughput,
    startup,
]
