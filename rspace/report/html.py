"""The view of a result in a notebook. Whatever passes through here stays text."""

import html
import math
from collections.abc import Iterable, Mapping
from typing import Any

from rspace.report.text import printable

#: Rows shown of each table.
ROWS = 5
_GOOD, _BAD = "#009e73", "#d55e00"
_CELL = "padding:2px 12px 2px 0;text-align:{};vertical-align:top;white-space:pre-line"
# These classes and the spans in `escape` keep MathJax from taking dollar signs for formulas.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def escape(value: object) -> str:
    """Return HTML that shows `value` as it stands."""
    return html.escape(printable(str(value))).replace("$", "<span>$</span>")


def card(
    title: str,
    facts: Iterable[tuple[str, object]],
    tables: Mapping[str, Any] | None = None,
    *,
    good: bool = True,
) -> str:
    """Return a title, labelled facts, and the first rows of DataFrames under their captions."""
    rows = [_cell("th", label, "left") + _cell("td", text, "left") for label, text in facts]
    parts = [f"<strong>{escape(title)}</strong>", _table(rows)]
    parts += [_frame(caption, frame) for caption, frame in (tables or {}).items() if len(frame)]
    style = f"border-left:4px solid {_GOOD if good else _BAD};padding-left:10px"
    return f'<div class="{_NO_MATH}" style="{style}">{"".join(parts)}</div>'


def _frame(caption: str, frame: Any) -> str:
    shown = frame.head(ROWS)
    if any(shown.index.names):
        shown = shown.reset_index(allow_duplicates=True)
    sides = ["right" if dtype.kind in "iuf" else "left" for dtype in shown.dtypes]
    rows = ["".join(_cell("th", *pair) for pair in zip(shown.columns, sides, strict=True))]
    columns = [_with_equal_decimals(column.tolist()) for _, column in shown.items()]
    for row in zip(*columns, strict=True):
        rows.append("".join(_cell("td", *pair) for pair in zip(row, sides, strict=True)))
    if len(frame) > ROWS:
        caption += f" ({ROWS} of {len(frame):,})"
    return f"<em>{escape(caption)}</em>{_table(rows)}"


def _with_equal_decimals(column: list[object]) -> list[object]:
    """Spell a column's floats with two decimals, or four if one is as small as per-unit values."""
    small = any(isinstance(value, float) and 0 < abs(value) < 2 for value in column)

    def spell(value: float) -> str:
        return "" if math.isnan(value) else f"{value:z,.{4 if small else 2}f}"

    return [spell(value) if isinstance(value, float) else value for value in column]


def _table(rows: list[str]) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<table style="margin:4px 0 8px;table-layout:auto">{body}</table>'


def _cell(tag: str, value: object, side: str) -> str:
    return f'<{tag} style="{_CELL.format(side)}">{escape(value)}</{tag}>'
