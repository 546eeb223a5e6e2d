"""The small input files with what is expected of each, and marks that several modules use."""

import csv
from pathlib import Path

import pytest

INPUTS = Path(__file__).parent / "inputs"
with open(INPUTS / "expected.csv", newline="") as table:
    EXPECTED = {row["file"]: row for row in csv.DictReader(table)}
SOLVABLE = {name: row["objective"] for name, row in EXPECTED.items() if row["outcome"] == "solved"}

every_method = pytest.mark.parametrize("method", ["full", "linred", "redlin"])
