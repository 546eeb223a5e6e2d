"""Find a loads table's header, and what each column holds."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rspace.errors import InputError, RspaceWarning

_DELIMITERS = (";", ",", "\t", "|", " ")
_TITLE_LINES = 200
_LAYOUTS = (
    "The header names either a bus in each column (scenario,pd_5,qd_5,pd_7) "
    "or the columns scenario,bus,pd,qd"
)

_TIMES = {"date", "day", "datetime", "date time", "hour", "month", "time", "timestamp", "year"}
_KEYS = {"scenario", "sample", "snapshot", "period", "step", "case"}
_LOOSE_KEYS = {"", "id", "index", "label", "name"}  # in the long layout these may name a load
_REMARKS = re.compile(r"(?:comment|description|note|remark)s?")
_SUFFIX = r"(?: ?(?:i|id|name|no|nr|number))?"
_QUANTITIES = {"p": 0, "pd": 0, "load": 0, "q": 1, "qd": 1}
_UNITS = {
    **{prefix + "w": (0, scale) for prefix, scale in (("k", 1e-3), ("m", 1.0), ("g", 1e3))},
    **{prefix + "var": (1, scale) for prefix, scale in (("k", 1e-3), ("m", 1.0), ("g", 1e3))},
}
_OTHER_UNIT = re.compile(r"\b(?:[kg](?:w|var)h?|p\.?u|per.unit|percent|(?:kilo|giga)watts?)\b")
_LOAD_COLUMN = re.compile(
    r"(?:(?P<before>pd?|qd?|load) ?)?(?:(?:bus ?)?(?P<bus>\d+)(?:\.0+)?)?"
    r"(?: ?(?P<after>pd?|qd?|load))?(?: ?(?P<unit>[kmg](?:w|var)))?",
    re.ASCII,
)


class Column(NamedTuple):
    position: int
    title: str
    role: str  # "label", "bus", "load", "remark" or "unknown"
    bus: int | None = None
    quantity: int = 0  # 0 for pd, 1 for qd
    scale: float | None = None  # to MW or MVAr, if the title gives a unit


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    labels: list[Column]
    loads: list[Column]
    bus: Column | None  # the long layout has one
    ignored: list[Column]  # remarks, and the row numbers that pandas and R put before a long table


def split_rows(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(lines: Iterator[str], name: str) -> Header:
    """Consume `lines` up to the header, which is the first that names only known columns."""
    above: list[tuple[int, str]] = []
    for number, line in enumerate(islice(lines, _TITLE_LINES), 1):
        if not line.strip("".join(_DELIMITERS) + '"\r\n\u00a0'):
            continue
        for delimiter in _DELIMITERS:
            columns = _columns(line, delimiter)
            roles = {column.role for column in columns}
            if "load" in roles and "unknown" not in roles and _is_header(columns):
                _check_titles(above, columns, delimiter, name)
                return _header(columns, number, delimiter, f"{name}, line {number}")
        above.append((number, line))
    raise _no_header(above, name)


def _columns(line: str, delimiter: str) -> list[Column]:
    try:
        # numpy.savetxt writes its header as a comment.
        cells = next(split_rows(iter([line.removeprefix("#")]), delimiter), [])
    except csv.Error:
        return []
    titles = [cell.strip() for cell in cells]
    named = [position for position, title in enumerate(titles) if title]
    if not named:
        return []
    # An untitled column just before the first title may hold labels. Others must stay empty.
    positions = [named[0] - 1, *named] if named[0] else named
    return [_column(position, titles[position]) for position in positions]


def _words(title: str) -> str:
    plain = unicodedata.normalize("NFKC", title).casefold()
    return " ".join(re.sub(r"[_()\[\]]|(?<=[a-z])[-.:/]|\bin\b", " ", plain).split())


def _column(position: int, title: str) -> Column:
    words = _words(title)
    if re.fullmatch("(?:bus|node)" + _SUFFIX, words):
        return Column(position, title, "bus")
    if _REMARKS.fullmatch(words):
        return Column(position, title, "remark")
    if not title or (words and (_is_key(words) or words in _LOOSE_KEYS)):
        return Column(position, title, "label")
    if words and (match := _LOAD_COLUMN.fullmatch(words)):
        said = {_QUANTITIES[word] for word in match.group("before", "after") if word}
        scale = None
        if match["unit"]:
            quantity, scale = _UNITS[match["unit"]]
            said.add(quantity)
        if len(said) <= 1:
            bus = int(match["bus"][:30]) if match["bus"] else None
            return Column(position, title, "load", bus, max(said, default=0), scale)
    return Column(position, title, "unknown")


def _is_key(words: str) -> bool:
    return words in _TIMES or bool(re.fullmatch(f"(?:{'|'.join(_KEYS)}){_SUFFIX}", words))


def _is_header(columns: Sequence[Column]) -> bool:
    long = any(column.role == "bus" for column in columns)
    return all((column.bus is None) == long for column in columns if column.role == "load")


def _check_titles(
    above: list[tuple[int, str]], columns: Sequence[Column], delimiter: str, name: str
) -> None:
    """Make sure that the lines above the header are titles, and do not change its meaning."""
    titles = [column.title for column in columns if column.title]
    has_words = any(letter.isalpha() for title in titles for letter in title)
    has_units = all(column.scale for column in columns if column.role == "load")
    for number, line in above:
        cells = [column.title for column in _columns(line, delimiter) if column.title]
        numeric = [cell for cell in cells if re.fullmatch(r"[-+\d.,eE]+", cell)]
        # Below a misspelt header, a row of whole numbers looks like a header of buses.
        comment = line.startswith(("# ", "sep="))
        misspelt = not has_words and len(cells) >= len(titles) and not comment
        if misspelt or (len(cells) > 1 and numeric == cells):
            raise _no_header(above, name)
        if not has_words and re.search(r"(?i)\b(?:qd?|mvar|reactive)\b", line):
            raise InputError(
                f"{name}, line {number}: the title speaks of reactive power, but a column named "
                "by a bus number alone holds active power. Name the columns like pd_5 and qd_5"
            )
        if not has_units and (unit := _OTHER_UNIT.search(line.lower())):
            raise InputError(
                f"{name}, line {number}: the title says {line[unit.start() : unit.end()]!r}, but "
                "loads are read as MW and MVAr. Give each column its unit, like 'pd_5 (kW)'"
            )


def _header(columns: Sequence[Column], line: int, delimiter: str, place: str) -> Header:
    labels, buses, loads, remarks = (
        [column for column in columns if column.role == role]
        for role in ("label", "bus", "load", "remark")
    )
    for column in remarks:
        message = f"{place}: the column {column.title!r} is not used"
        warnings.warn(message, RspaceWarning, stacklevel=1)
    seen: dict[tuple[object, ...], Column] = {}
    for column in buses + loads:
        first = seen.setdefault((column.role, column.bus, column.quantity), column)
        if first is not column:
            raise InputError(
                f"{place}: the columns {first.title!r} and {column.title!r} hold the same thing"
            )
    if not buses:
        return Header(line, delimiter, labels, loads, None, remarks)
    for column in labels:
        if column.title and not _is_key(_words(column.title)):
            raise InputError(
                f"{place}: the column {column.title!r} may name a scenario or a load. "
                "Call it 'scenario', or remove it"
            )
    named = [column for column in labels if column.title]
    ignored = remarks + [column for column in labels if not column.title]
    return Header(line, delimiter, named, loads, buses[0], ignored)


def _no_header(lines: list[tuple[int, str]], name: str) -> InputError:
    """Explain what is wrong with the line that comes nearest to a header."""
    if not lines:
        return InputError(f"{name} is empty")

    def likeness(columns: list[Column]) -> tuple[bool, int]:
        known = [column for column in columns if column.role != "unknown" and column.title]
        return any(re.search("[A-Za-z]", column.title) for column in known), len(columns)

    splits = [(n, _columns(line, mark)) for n, line in lines[:20] for mark in _DELIMITERS[:-1]]
    number, columns = max(splits, key=lambda split: likeness(split[1]))
    unknown = [column.title for column in columns if column.role == "unknown"]
    cause = f"{unknown[0][:60]!r} is not a known column" if unknown else "this is not a header"
    return InputError(f"{name}, line {number}: {cause}. {_LAYOUTS}")
