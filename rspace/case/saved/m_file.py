"""Write a MATPOWER case function: plain matrices, and no statement that computes anything."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rspace.case.atomic import atomic_path
from rspace.case.layout import TABLES, Summary, as_mpc, column_names, spell
from rspace.case.plain import cell_rows
from rspace.case.tables import Case

_KEYWORD = re.compile(
    r"break|case|catch|classdef|continue|do|else(if)?|for|function|global|if|otherwise|parfor"
    r"|persistent|return|spmd|switch|try|until|while|unwind_protect(_cleanup)?"
    r"|end(for|function|if|parfor|switch|while|_try_catch|_unwind_protect)?"
)
# What may end a line cannot stand between quotes. A tab can.
_LINE_BREAKING = re.compile(r"([\x01-\x08\x0a-\x1f\x7f])")


def write(case: Case, path: Path, summary: Summary) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"{line}\n" for line in _lines(case, _function_name(path.stem), summary))


def _function_name(stem: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    if not name[:1].isalpha() or _KEYWORD.fullmatch(name):
        name = f"case_{name}"
    return name[:63]


def _lines(case: Case, function: str, summary: Summary) -> Iterator[str]:
    yield f"function mpc = {function}"
    yield "% MATPOWER case, saved by rspace."
    for name, value in as_mpc(case, summary).items():
        yield ""
        if name in TABLES:
            yield "%\t" + "\t".join(column_names(name, value.shape[1]))
        yield from _assignments(f"mpc.{name}", value)
    if case.dclines_on and case.dcline is not None and len(case.dcline):
        yield ""
        yield "mpc = toggle_dcline(mpc, 'on');"


def _assignments(target: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from _assignments(f"{target}.{name}", item)
    elif isinstance(value, np.ndarray | list) and (rows := _rows(value, "\t")):
        opening, closing = "{}" if isinstance(value, list) else "[]"
        yield f"{target} = {opening}"
        yield from (f"\t{row};" for row in rows)
        yield f"{closing};"
    else:
        yield f"{target} = {_expression(value)};"


def _rows(value: np.ndarray | list[Any], separator: str) -> list[str]:
    if isinstance(value, list):
        return [", ".join(map(_expression, row)) for row in cell_rows(value)]
    return [separator.join(map(spell, row)) for row in value.tolist() if row]


def _expression(value: Any) -> str:
    if isinstance(value, float):
        return spell(value)
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, list):
        return "{" + "; ".join(_rows(value, ", ")) + "}"
    if isinstance(value, dict):
        # Without the braces, struct() would spread a cell over an array of structs.
        pairs = (f"'{name}', {{{_expression(item)}}}" for name, item in value.items())
        return f"struct({', '.join(pairs)})"
    if value.size == 0 and any(value.shape):
        return f"zeros{value.shape}"
    return "[" + "; ".join(_rows(value, ", ")) + "]"


def _quoted(text: str) -> str:
    pieces = [
        f"char({ord(piece)})" if k % 2 else "'" + piece.replace("'", "''") + "'"
        for k, piece in enumerate(_LINE_BREAKING.split(text))
    ]
    return pieces[0] if len(pieces) == 1 else f"[{', '.join(pieces)}]"
