"""The paper's cases and figures, from paper.csv."""

import csv
import json
from pathlib import Path
from typing import Any


def _read() -> dict[str, dict[str, Any]]:
    lines = Path(__file__).with_suffix(".csv").read_text().splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    return {
        row["case"]: {
            name: json.loads(text) for name, text in row.items() if text and name != "case"
        }
        for row in rows
    }


PAPER = _read()
CASES = sorted(PAPER, key=lambda case: PAPER[case]["buses"])
#: The cases with few controls.
GOC = [case for case in CASES if case.endswith("_goc")]
#: The options of `rspace.solve` for each setting.
SETTINGS: dict[str, dict[str, str]] = {
    "default": {},
    "paper": {"barrier": "monotone", "start": "case"},
}
