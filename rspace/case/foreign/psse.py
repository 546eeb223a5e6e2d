"""Check a PSS/E RAW file for what `powerio` would silently drop or misread, then convert it.

`powerio` finds the sections by their comments, which the format leaves optional. They are
counted here, and it gets only those that make up the AC network, with the comments it expects.
"""

import re
import warnings
from itertools import takewhile
from typing import Any

import numpy as np

from rspace.case.foreign.conversion import to_matpower
from rspace.case.foreign.shunts import move_to_buses
from rspace.errors import InputError, RspaceWarning

Lines = list[tuple[int, str]]

_SECTIONS = (
    "SYSTEM-WIDE, BUS, LOAD, FIXED SHUNT, GENERATOR, BRANCH, SYSTEM SWITCHING DEVICE, TRANSFORMER, "
    "AREA, TWO-TERMINAL DC, VSC DC LINE, IMPEDANCE CORRECTION, MULTI-TERMINAL DC, "
    "MULTI-SECTION LINE, ZONE, INTER-AREA TRANSFER, OWNER, FACTS DEVICE, SWITCHED SHUNT, "
    "GNE DEVICE, INDUCTION MACHINE, SUBSTATION"
)
_FROM_34 = {"SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE", "SUBSTATION"}
_NETWORK = {"BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "SWITCHED SHUNT"}
_LABELS = {"SYSTEM-WIDE", "AREA", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"}
_FIELD = re.compile(r"""[ \t]*+(?!/|$)('[^']*+'|"[^"]*+"|[^ \t,/]*+)[ \t]*+,?""")
_END = re.compile(r"\s*+(0|Q)\s*+(/|$)")


def read(text: str, origin: str) -> dict[str, Any]:
    """Return the case's fields."""
    lines = [line for line in enumerate(text.split("\n"), 1) if not line[1].startswith("@!")]
    header = _fields(lines[0][1]) if lines else []
    if len(header) < 3 or header[2] not in ("32", "33", "34", "35"):
        raise InputError(f"{origin}, line 1: only PSS/E revisions 32 to 35 are supported")
    if header[0] not in ("0", ""):
        raise InputError(f"{origin}, line 1: this file holds changes to another case (IC is not 0)")
    revision = int(header[2])
    sections = _sections(lines[3:], revision, origin)
    for number, line in sections.get("BUS", []):
        if _fields(line)[3:4] not in ([], [""], ["1"], ["2"], ["3"], ["4"]):
            raise InputError(f"{origin}, line {number}: the bus type IDE is not 1, 2, 3 or 4")
    _check_bus_numbers(sections, origin)
    _check_generators(sections.get("GENERATOR", []), revision, origin)
    kept, previous = [lines[0][1], "case", ""], "SYSTEM-WIDE"
    for name, records in sections.items():
        if name in _NETWORK:
            if name != "BUS" or revision >= 34:
                kept.append(f"0 / END OF {previous} DATA, BEGIN {name} DATA")
            kept += (_unmetered(line) if name == "BRANCH" else line for _, line in records)
            previous = name
        elif records and name not in _LABELS:
            raise InputError(f"{origin}, line {records[0][0]}: {name} data is not supported")
    text = "\n".join([*kept, f"0 / END OF {previous} DATA", "Q\n"])
    fields, network = to_matpower(text, "psse", origin, handled="branch terminal admittance")
    ends = np.array([_beyond_charging(branch) for branch in network.branches])
    move_to_buses(fields, network.base_mva, ends, origin)
    return fields


def _beyond_charging(branch: dict[str, Any]) -> tuple[complex, complex]:
    """Return the admittance at each end that half of the total susceptance does not cover."""
    excess = (branch["b_fr"] - branch["b_to"]) / 2
    return complex(branch["g_fr"], excess), complex(branch["g_to"], -excess)


def _fields(line: str, most: int = 50) -> list[str]:
    fields: list[str] = []
    position = 0
    while (match := _FIELD.match(line, position)) and len(fields) < most:
        fields.append(match[1])
        position = match.end()
    return fields


def _unmetered(line: str) -> str:
    """Drop the minus sign with which a branch's second bus may be marked as the metered end."""
    return re.sub(r"^(\s*+\d++[\s,]++)-", r"\1", line)


def _sections(lines: Lines, revision: int, origin: str) -> dict[str, Lines]:
    names = [name for name in _SECTIONS.split(", ") if revision >= 34 or name not in _FROM_34]
    lines = [line for line in lines if line[1].strip()]
    if revision >= 34 and lines and re.match(r"\s*+[1-9]", lines[0][1]):
        names.remove("SYSTEM-WIDE")
    sections: dict[str, Lines] = {}
    records: Lines = []
    for number, line in lines:
        if (end := _END.match(line)) is None:
            records.append((number, line))
            continue
        name = names.pop(0) if names else f"UNKNOWN ({len(sections)})"
        ended = re.search(r"END OF ([A-Z -]+?) DATA", line[:100].upper())
        if ended and ended[1] != name and {name, ended[1]} & _NETWORK and ended[1] in names:
            raise InputError(f"{origin}, line {number}: {name} data should end here")
        sections[name], records = records, []
        if end[1] == "Q":
            return sections
    if records or "SWITCHED SHUNT" not in sections:
        raise InputError(f"{origin}: the file is cut short: it does not end in Q")
    return sections


def _check_bus_numbers(sections: dict[str, Lines], origin: str) -> None:
    """Refuse a fraction, which `powerio` would cut off."""
    for name in sorted(_NETWORK & sections.keys()):
        records, count = sections[name], 2 if name in ("BRANCH", "TRANSFORMER") else 1
        if name == "TRANSFORMER":  # four lines each, up to one with a third winding, which has five
            records = list(takewhile(lambda r: _fields(r[1])[2:3] in (["0"], [""]), records[::4]))
        for number, line in records:
            if any(map(_is_fraction, _fields(line, count))):
                raise InputError(f"{origin}, line {number}: a bus number is not a whole number")


def _is_fraction(field: str) -> bool:
    try:
        return not float(field).is_integer()
    except ValueError:
        return False


def _check_generators(records: Lines, revision: int, origin: str) -> None:
    needed, remote = 19 if revision == 35 else 18, []
    for number, line in records:
        fields = _fields(line)
        # Where PSS/E has defaults of its own for these, `powerio` takes zero.
        if len(fields) < needed or "" in (*fields[4:7], *fields[needed - 2 : needed]):
            raise InputError(
                f"{origin}, line {number}: give this generator's VS, QT, QB, PT and PB"
            )
        if fields[7] not in ("", "0", fields[0]):
            remote.append(number)
    if remote:
        message = (
            f"{origin}, line {remote[0]}: remote voltage control (IREG, on {len(remote)} of the "
            "generators) is not used; a power flow holds each one's own bus at its set point."
        )
        warnings.warn(message, RspaceWarning, stacklevel=2)
