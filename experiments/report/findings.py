"""Judge the paper's findings against the results."""

from collections.abc import Sequence

import numpy as np

from experiments.paper import CASES, GOC, PAPER, SETTINGS
from experiments.report.markdown import cell, table
from experiments.report.results import (
    DEVICES,
    Results,
    control_share,
    converged,
)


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
