"""Fast paths for tables that hold nothing but plain numbers or plain strings.

Each function takes the text and an offset, and returns the array and the offset after it, or None
to leave the text to the parser. The patterns never backtrack, and never run past the next
bracket or row, so failed attempts keep the reading time linear.
"""

import re
from itertools import islice

import numpy as np

from rspace.case.limits import MAX_CELLS, MAX_ELEMENTS
from rspace.case.matlab.syntax import Refusal

Found = tuple[np.ndarray, int] | None

_COMMENT = r"[%#][^\n]*+"
_CONTINUATION = r"\.\.\.[^\n]*+\n"
_STRING = r"'(?:[^'\n]++|'')*+'"
_NUMBER = r"[-+]?+(?>(?:[0-9]++(?:\.(?!\.)[0-9]*+)?+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+|[Ii]nf|NaN)"
_GAP = rf"(?:[ \t]++|{_CONTINUATION})"
_ROW_END = r"(?=[;\n%#\]])"

_NUMBERS = re.compile(rf"(?:[-+.0-9eE,; \t\n]++|[Ii]nf|NaN|nan|{_COMMENT})*+\]")
_ROW = re.compile(rf"{_GAP}*+(?:{_NUMBER}(?:{_GAP}*+,{_GAP}*+|{_GAP}++|{_ROW_END}))++{_ROW_END}")
_STRINGS = re.compile(rf"(?:[; \t\n]++|{_COMMENT}|{_STRING}(?=[ \t]*+[;\n%#}}]))*+\}}")
_EACH_STRING = re.compile(rf"{_COMMENT}|({_STRING})")
_EMPTY_ENTRY = re.compile(r"[,;\n][ \t]*+,")


def unquote(token: str) -> str:
    return token[1:-1].replace(token[0] * 2, token[0])


def number_table(text: str, start: int) -> Found:
    """Read from just after `[` to just after `]`."""
    if (match := _NUMBERS.match(text, start)) is None:
        return None
    body = text[start : match.end() - 1]
    if "%" in body or "#" in body:
        body = re.sub(_COMMENT, "", body)
    if "," in body:
        if _EMPTY_ENTRY.search("\n" + body):
            return None
        body = body.replace(",", " ")
    body = body.replace(";\n", "\n").replace(";", "\n")
    if not body or body.isspace():
        return None
    _check_count(body, start)
    try:
        return np.loadtxt(body.split("\n"), ndmin=2, comments=None), match.end()
    except ValueError:
        return None


def number_row(text: str, start: int) -> Found:
    """Read one row of a table, up to the mark that ends it."""
    if (match := _ROW.match(text, start)) is None:
        return None
    _check_count(match.group().replace(",", " "), start)
    words = re.sub(_CONTINUATION, " ", match.group()).replace(",", " ").split()
    return np.array([[float(word) for word in words]]), match.end()


def string_column(text: str, start: int) -> Found:
    """Read from just after `{` to just after `}`."""
    if (match := _STRINGS.match(text, start)) is None:
        return None
    each = (found[1] for found in _EACH_STRING.finditer(text, start, match.end()))
    strings = [unquote(string) for string in islice(filter(None, each), MAX_CELLS + 1)]
    if len(strings) > MAX_CELLS:
        raise Refusal(f"this cell array has more than the limit of {MAX_CELLS:,} entries", start)
    if not strings:
        return None
    return np.array(strings, dtype=object).reshape(-1, 1), match.end()


def _check_count(body: str, position: int) -> None:
    if len(body) > 2 * MAX_ELEMENTS:
        filled = np.frombuffer(body.encode(), dtype=np.uint8) > ord(" ")
        if np.count_nonzero(filled[1:] > filled[:-1]) > MAX_ELEMENTS:
            raise Refusal(
                f"this table has more than the limit of {MAX_ELEMENTS:,} numbers", position
            )
