"""Markdown tables, and the generated parts of a page."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

MISSING = "-"
_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def cell(value: Any) -> str:
    """Spell a whole number in full, and any other to three significant digits."""
    if isinstance(value, str):
        return re.sub(r"\s+", " ", value).replace("|", r"\|").replace("<", "&lt;")
    if value is None or math.isnan(value):
        return MISSING
    if isinstance(value, Integral) or value == 0 or math.isinf(value):
        return f"{value:,.0f}"
    if not 1e-4 <= abs(value) < 1e6:
        return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(abs(rounded))))}f}"


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{share:.0%}"


def table(rows: Iterable[Mapping[str, Any]], text: int = 1) -> str:
    """Lay out rows that map headings to values. The first `text` columns are aligned left.

    A column with no value is left out, and so is a row with none after the first column.
    """
    cells = [{heading: cell(value) for heading, value in row.items()} for row in rows]
    cells = [row for row in cells if set(list(row.values())[1:]) - {MISSING}]
    if not cells:
        return "Not measured."
    headings = [
        heading
        for heading in dict.fromkeys(heading for row in cells for heading in row)
        if any(row.get(heading, MISSING) != MISSING for row in cells)
    ]
    rule = ["---" if k < text else "--:" for k in range(len(headings))]
    lines = [headings, rule, *([row.get(h, MISSING) for h in headings] for row in cells)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def listed(items: Sequence[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def fill(page: str, part: Callable[[str], str]) -> str:
    """Replace the text between each pair of markers by the part of that name."""
    return _PART.sub(lambda found: f"{found[1]}{part(found[2])}\n{found[3]}", page)
