"""RATE_A at both ends of a branch.

A row is |S|^2 / rating, which is at most the rating. `extra_terms.FlowRows` has its other forms.
"""

import math
from functools import partial

from rspace.case.columns import Branch
from rspace.case.extras import Measure, measures
from rspace.case.row_fields import name_row
from rspace.case.tables import Case
from rspace.opf.model.builder import ModelBuilder
from rspace.opf.model.groups import Label, Relaxation, Space, enough


def add_flow_limits(model: ModelBuilder) -> None:
    rating = model.case.branch[:, Branch.RATE_A].take(model.branches.rows)
    rated = ((rating > 0.0) & (rating < 1e10)).nonzero()[0]
    branches = model.branches.where(rated)
    model.rating[branches.rows] = rating.take(rated) / model.base
    for end, space in (("from", Space.FROM_END), ("to", Space.TO_END)):
        name, relaxation = f"s{end[0]}", Relaxation(1.0, partial(_explain, end), "RATE_A")
        # At the limit the row's slope in |S| is 2.
        label = Label(name, model.base / 2.0, mu_upper=f"mu_{name}", relaxation=relaxation)
        model.add_branch_rows(label, branches, space)


def name_branch(case: Case, row: int) -> str:
    start, end = case.branch[row, [Branch.F_BUS, Branch.T_BUS]]
    return f"{name_row(case, 'branch', row)} (bus {start:.0f} to {end:.0f})"


def _explain(end: str, case: Case, row: int, excess: float) -> str:
    rating, kinds = case.branch[row, Branch.RATE_A], measures(case)
    excess *= case.base_mva
    if kinds is not None and kinds[row] == Measure.P:
        rise, unit = excess / 2.0, "MW"
    else:
        rise, unit = math.sqrt(max(rating * (rating + excess), 0.0)) - rating, "MVA"
    return (
        f"the rating of {rating:g} {unit} on {name_branch(case, row)} "
        f"would have to rise by {enough(rise)} {unit} at its {end} end"
    )
