"""The comparison with pandapower."""

from experiments.report.markdown import table
from experiments.report.results import Results
from experiments.store import Row


def _rows(results: Results) -> list[Row]:
    return sorted(results["pandapower"], key=lambda row: (row["buses"], row["network"]))


def _milliseconds(row: Row, prefix: str) -> float | str:
    status = row[f"{prefix}status"]
    return 1e3 * row[f"{prefix}seconds"] if status in ("converged", "optimal") else status


def _gap(value: float | None) -> str | None:
    return None if value is None else f"{value:.0e}".replace("e-0", "e-").replace("0e+00", "0")


def runpp(results: Results) -> str:
    return table(
        {
            "Network": row["network"].removeprefix("create_"),
            "Buses": row["buses"],
            "runpp ms": _milliseconds(row, "peer_"),
            "rspace ms": _milliseconds(row, ""),
            "Difference, p.u.": _gap(row.get("vm_gap")),
            "Degrees": _gap(row.get("va_gap")),
            "MW or MVAr": _gap(row.get("power_gap")),
        }
        for row in _rows(results)
    )


def runopp(results: Results) -> str:
    def line(row: Row) -> Row:
        theirs, ours = _milliseconds(row, "opf_peer_"), _milliseconds(row, "opf_")
        cells = {
            "Network": row["network"].removeprefix("create_"),
            "runopp ms": theirs,
            "rspace ms": ours,
        }
        if isinstance(theirs, str) or isinstance(ours, str):
            return cells
        cost, their_cost = row["opf_objective"], row["opf_peer_objective"]
        excess = (cost - their_cost) / max(abs(cost), abs(their_cost), 1e-9)
        return cells | {"Speed-up": theirs / ours, "Cost over runopp's, relative": _gap(excess)}

    return table(line(row) for row in _rows(results) if "opf_status" in row)


TABLES = (runpp, runopp)
