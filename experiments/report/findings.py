"""Verdicts that are computed from the results: the project's targets and the paper's findings."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import geometric_mean

import numpy as np

from experiments.paper import CASES, GOC, PAPER, SETTINGS
from experiments.pglib import faults
from experiments.report.markdown import cell, listed, table
from experiments.report.results import (
    LARGER,
    Results,
    control_share,
    converged,
    largest_difference,
    objective_error,
    short,
)
from experiments.report.tables import DEVICES, sweep

Line = dict[str, str]
Figures = Mapping[str, float | None]

_PGLIB_CASES = 198
_DEGENERATE = "case13659pegase"  # Ipopt too ends at its acceptable level
_BATCH_CASES = ("case118", "pglib_opf_case1354_pegase")
_TO_10K = [case for case in CASES if PAPER[case]["buses"] <= 10_000 and case not in GOC]
_ABOVE_10K = [case for case in CASES if case not in _TO_10K + GOC]


def targets(results: Results) -> str:
    groups = (_full_targets, _reduced_targets, _sweep_targets, _batch_targets)
    return table((line for group in groups for line in group(results)), text=3)


def _full_targets(results: Results) -> Iterator[Line]:
    yield _solved(
        "Ipopt, as a check of its model, solves the paper's 14 cases", results, "ipopt", CASES
    )
    yield _solved("full solves the 14 cases", results, "full", CASES)
    ratios = _ratios(results, "ipopt", "full", LARGER)
    yield _mean("full, speed-up over Ipopt from 1,354 buses", ratios, least=15)
    yield _bound("The same on each case", ratios, least=8)
    largest = ["case_ACTIVSg70k"]
    yield _bound("full, GB at 70,000 buses", _gigabytes(results, "full", largest), most=1.5)
    loads = {case: results.solve(case, "full").get("load_seconds") for case in largest}
    yield _bound("Seconds to load that case", loads, most=2)
    for run, most in (("first", 60), ("later", 2)):
        rows = results["startup"].where(case="case118", device="cpu", run=run)
        times = {method: rows.one(method=method).get("seconds") for method in ("auto", "linred")}
        yield _bound(f"`rspace solve case118`, seconds of a {run} run", times, most=most)


def _reduced_targets(results: Results) -> Iterator[Line]:
    yield _solved("linred solves the 14 cases", results, "linred", CASES)
    goc = _ratios(results, "ipopt", "linred", GOC)
    yield _bound("linred, speed-up over Ipopt on each goc case", goc, least=4)
    others = _ratios(results, "linred", "ipopt", [case for case in _TO_10K if case in LARGER])
    yield _bound(
        "linred, time over Ipopt's on the others from 1,354 to 10,000 buses", others, most=1.5
    )
    yield _bound(
        "linred, GB on the three larger ones", _gigabytes(results, "linred", _ABOVE_10K), most=4
    )
    cases = [case for case in CASES if case != _DEGENERATE]
    yield _solved("redlin solves the 13 cases other than 13659pegase", results, "redlin", cases)
    yield _mean(
        "redlin, time over full's on those", _ratios(results, "redlin", "full", cases), most=4
    )
    yield _bound("redlin, GB on those", _gigabytes(results, "redlin", cases), most=4)


def _sweep_targets(results: Results) -> Iterator[Line]:
    rows = sweep(results)
    good, whole = sum(not faults(row) for row in rows), len(rows) == _PGLIB_CASES
    met = False if good < len(rows) else True if whole else None
    yield _line(
        f"No miss in PGLib's {_PGLIB_CASES} cases", f"{good} of {len(rows)}" * bool(rows), met
    )
    counts = [row["iterations"] for row in rows if "iterations" in row]
    median = float(np.median(counts)) if counts else None
    met = median <= 25 if whole and median is not None else None
    yield _line("PGLib, median iterations: at most 25", f"{median:g}" if counts else "", met)


def _batch_targets(results: Results) -> Iterator[Line]:
    case = _BATCH_CASES[1]
    row = results["warm"].one(case=case, method="auto", device="cpu", batch_size=0)
    share = np.median(row["warm_iterations"] / row["cold_iterations"]) if row else None
    yield _bound("Warm over cold iterations, median", {case: share}, most=0.5)
    apart = largest_difference(row["warm_objective"], row["cold_objective"]) if row else None
    yield _bound("Warm and cold objectives, relative difference", {case: apart}, most=1e-6)

    def ratio(case: str, over: tuple[str, int], under: tuple[str, int]) -> float | None:
        first, second = results.throughput(case, *over), results.throughput(case, *under)
        return first / second if first and second else None

    gains = {
        f"{case} on {n}": ratio(case, ("auto", n), ("ipopt", n))
        for case in _BATCH_CASES
        for n in (1, 2)
    }
    yield _bound("Batches, throughput over Ipopt's on as many workers", gains, least=20)
    doubling = {case: ratio(case, ("auto", 2), ("auto", 1)) for case in _BATCH_CASES}
    yield _bound("Batches, two workers over one", doubling, least=1.7)


def _ratios(results: Results, over: str, under: str, cases: Sequence[str]) -> Figures:
    return dict.fromkeys(cases) | results.ratios(over, under, cases)


def _gigabytes(results: Results, method: str, cases: Sequence[str]) -> Figures:
    peaks = {case: results.solve(case, method).get("peak_bytes") for case in cases}
    return {case: peak and peak / 1e9 for case, peak in peaks.items()}


def _line(target: str, measured: str, met: bool | None) -> Line:
    verdict = "incomplete" if met is None else "met" if met else "**missed**"
    return {"Target": target, "Measured": measured or "not measured", "Verdict": verdict}


def _bound(what: str, figures: Figures, least: float = -np.inf, most: float = np.inf) -> Line:
    """Judge by the worst figure. None is not measured, or did not converge."""
    known = {name: value for name, value in figures.items() if value is not None}
    limit = f"at least {least:g}" if most == np.inf else f"at most {most:g}".replace("e-0", "e-")
    if not known:
        return _line(f"{what}: {limit}", "", None)
    worst = (min if most == np.inf else max)(known, key=known.__getitem__)
    text = cell(known[worst]) + f" at worst ({short(worst)})" * (len(figures) > 1)
    holds = all(least <= value <= most for value in known.values())
    whole = len(known) == len(figures)
    return _line(f"{what}: {limit}", text, None if holds and not whole else holds)


def _mean(what: str, figures: Figures, **limit: float) -> Line:
    known = [value for value in figures.values() if value is not None]
    line = _bound(
        f"{what}, geometric mean", {"": geometric_mean(known) if known else None}, **limit
    )
    if 0 < len(known) < len(figures):
        return _line(line["Target"], f"{line['Measured']} on {len(known)} of {len(figures)}", None)
    return line


def _solved(what: str, results: Results, method: str, cases: Sequence[str]) -> Line:
    def good(case: str) -> bool:
        row = results.solve(case, method)
        ended = converged(row) if case == _DEGENERATE else row["status"] == "optimal"
        return ended and (objective_error(row) or 0.0) <= 1e-6

    run = [case for case in cases if results.solve(case, method)]
    bad = [short(case) for case in run if not good(case)]
    text = f"{len(run) - len(bad)} of {len(run)}" * bool(run) + f"; not {listed(bad)}" * bool(bad)
    met = False if bad else True if len(run) == len(cases) else None
    return _line(f"{what}, to 1e-6 of the listed objective", text, met)


def findings(results: Results) -> str:
    claims = {
        "linred and full take the same number of iterations": _equal_iterations,
        "On large cases, linred loses ground to full as the share of controls grows": _controls,
        "linred is faster than full on the goc cases": _few_controls,
        "redlin takes fewer iterations than linred, up to 9241pegase": _fewer_iterations,
        "Nothing is gained past a batch size of 256": _batch_size,
        "The reduced matrix's condition number stays below 1e13 on 1354pegase": _conditioning,
    }
    lines = []
    for claim, judge in claims.items():
        verdict, evidence = judge(results) or ("not measured", "")
        lines.append({"The paper finds": claim, "Here": verdict, "Evidence": evidence})
    return table(lines, text=3)


def _share(holds: Sequence[bool]) -> str:
    return "holds" if all(holds) else "mostly holds" if np.mean(holds) > 0.5 else "does not hold"


def _iterations(results: Results, first: str, second: str, setting: str) -> dict[str, list[int]]:
    pairs = {case: [results.solve(case, m, setting) for m in (first, second)] for case in CASES}
    return {
        case: [row["iterations"] for row in rows]
        for case, rows in pairs.items()
        if all(map(converged, rows))
    }


def _equal_iterations(results: Results) -> tuple[str, str] | None:
    pairs = [pair for s in SETTINGS for pair in _iterations(results, "linred", "full", s).values()]
    if not pairs:
        return None
    gaps = [abs(first - second) for first, second in pairs]
    evidence = f"Equal in {gaps.count(0)} of {len(gaps)} converged pairs, over both settings"
    near = f"; within 3 in {sum(gap <= 3 for gap in gaps)}" * any(gaps)
    return _share([gap == 0 for gap in gaps]), evidence + near


def _controls(results: Results) -> tuple[str, str] | None:
    from scipy.stats import spearmanr

    sizes = {row["case"]: row for row in results["sizes"] if row["buses"] >= 9000}
    ratios = results.ratios("linred", "full", sizes)
    shares = [control_share(sizes[case]) for case in ratios]
    few = [ratio for ratio, share in zip(ratios.values(), shares, strict=True) if share < 0.05]
    many = [ratio for ratio, share in zip(ratios.values(), shares, strict=True) if share >= 0.05]
    if not (few and many):
        return None
    evidence = (
        f"From 9,000 buses, linred takes {_span(few)} times as long as full with under 5% of "
        f"controls, and {_span(many)} times with more. The rank correlation with the share is "
        f"{spearmanr(shares, list(ratios.values()))[0]:.2f}"
    )
    return _share([low < high for low in few for high in many]), evidence


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys((cell(min(values)), cell(max(values)))))


def _few_controls(results: Results) -> tuple[str, str] | None:
    if not (ratios := list(results.ratios("linred", "full", GOC).values())):
        return None
    evidence = f"On the CPU it is faster on {sum(ratio < 1 for ratio in ratios)} of {len(ratios)}"
    return _share([ratio < 1 for ratio in ratios]), evidence


def _fewer_iterations(results: Results) -> tuple[str, str] | None:
    counts = _iterations(results, "redlin-reduced", "linred", "paper")
    fewer = [a < b for case, (a, b) in counts.items() if PAPER[case]["buses"] <= 9241]
    if not fewer:
        return None
    theirs = [row for row in PAPER.values() if row["buses"] <= 9241]
    count = sum(row["redlin_iterations"] < row["linred_iterations"] for row in theirs)
    evidence = f"Fewer on {sum(fewer)} of {len(fewer)} cases in the paper's setting"
    return _share(fewer), f"{evidence} ({count} of {len(theirs)} in its own tables)"


def _batch_size(results: Results) -> tuple[str, str] | None:
    enough: dict[str, list[int]] = {}
    for device in DEVICES:
        for case in results.cases("reduction"):
            rows = results["reduction"].where(case=case, device=device)
            if any(row["batch_size"] > 256 for row in rows):
                near = 1.1 * min(row["seconds"] for row in rows)
                size = min(row["batch_size"] for row in rows if row["seconds"] <= near)
                enough.setdefault(device, []).append(size)
    if not enough:
        return None
    where = " and ".join(f"{max(sizes)} on {device}" for device, sizes in enough.items())
    holds = [size <= 256 for sizes in enough.values() for size in sizes]
    return _share(holds), f"Each case comes within 10% of its best time by a batch size of {where}"


def _conditioning(results: Results) -> tuple[str, str] | None:
    rows = results["convergence"].where(case="case1354pegase", setting="paper")
    largest = [np.fmax.reduce(row["condition"]) for row in rows]
    if not (below := [value < 1e13 for value in largest if not np.isnan(value)]):
        return None
    return _share(below), f"Below it in {sum(below)} of {len(below)} runs in the paper's setting"
