"""A secure dispatch in words: for the terminal and for notebooks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rspace.report import html
from rspace.report.summary import amount, paragraphs
from rspace.report.summary import headline as status_line
from rspace.report.text import printable
from rspace.security import views
from rspace.security.tables import UNITS
from rspace_kernels.jit import Floats

if TYPE_CHECKING:
    from rspace.security.dispatch.result import SecureDispatch


def headline(found: "SecureDispatch") -> str:
    verdict = "secure" if found.secure else "not secure"
    return f"{status_line(found.case.name, {'status': found.status})}, {verdict}"


def facts_of(found: "SecureDispatch") -> list[tuple[str, str]]:
    summary, time = found.summary(), ("Time", f"{found.seconds:.3g} s")
    if found.report is None:
        return [time]
    share = (
        f" ({found.security_cost / abs(found.plain_objective):z.3%})"
        if found.plain_objective
        else ""
    )
    return [
        ("Cost", f"{amount(found.objective)} per hour"),
        ("Security", f"{amount(found.security_cost)} per hour over the plain optimum{share}"),
        ("Penalty", f"{amount(found.penalty) if found.penalty else 0} per hour"),
        ("Outages", views.headline(found.report).removeprefix(f"{found.case.name}: ")),
        *_lost_load(found.report.lost_load),
        ("Search", f"{summary['steps']} steps, {summary['sweeps']} sweeps of all outages"),
        time,
    ]


def _lost_load(lost: Floats) -> Iterator[tuple[str, str]]:
    """Load that is cut off is no violation, so the verdict alone would hide it."""
    if count := int((lost > 0.0).sum()):
        outages = f"{count:,} outage" + "s" * (count != 1)
        yield "Cut off", f"up to {amount(lost.max())} MW of load, by {outages}"


def describe(found: "SecureDispatch") -> str:
    lines = [headline(found)]
    if found.status != "optimal":
        lines += paragraphs(found.message)
    lines += ["", *(f"{label:<12}{text}" for label, text in facts_of(found))]
    if found.report is not None:
        lines += _binding_lines(found)
        if not found.secure:
            lines += ["", "What cannot be secured", *views.lines(found.report, losses=False)]
    return printable("\n".join(lines))


def _binding_lines(found: "SecureDispatch") -> Iterator[str]:
    summary = found.summary()
    if rows := summary["binding"]:
        yield ""
        yield f"Limits that bind after an outage ({len(rows)} of {summary['binding_limits']:,})"
        yield from views.labelled(rows, _priced)


def _priced(row: dict[str, Any]) -> str:
    unit = UNITS[row["quantity"]]
    price = f"{amount(row['shadow_price'])} per {unit.split()[0]} and hour"
    return f"{row['element']}: {row['limit']:g} {unit}, {price}"


def as_html(found: "SecureDispatch") -> str:
    facts = [] if found.status == "optimal" else [("Message", found.message)]
    tables = {"Limits that bind after an outage": found.binding}
    if found.report is not None:
        outages = found.report.table
        tables["No power flow"] = outages.loc[~outages["converged"], ["label"]]
        tables["Violations that are left"] = found.report.violations.drop(columns=["branch", "bus"])
    return html.card(headline(found), facts + facts_of(found), tables, good=found.secure)
