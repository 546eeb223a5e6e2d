"""Optima at which rounding the variables alone leaves a dual error above the tolerance."""

import numpy as np
import pytest

import rspace
from rspace.case.columns import Branch


@pytest.mark.parametrize("method", ["full", "linred"])
def test_a_binding_limit_on_a_very_short_line_ends_optimal(method):
    """The line's reactance barely changes the cost, so a longer line gives the right value."""
    results = []
    for reactance in (1e-4, 2e-5, 1e-5, 5e-6):
        case = rspace.load_case("case9")
        case.branch[6, [Branch.BR_X, Branch.RATE_A]] = reactance, 20.0
        results.append(rspace.solve(case, method=method))
    assert [result.status for result in results] == ["optimal"] * 4
    np.testing.assert_allclose([r.objective for r in results], results[0].objective, rtol=1e-5)
    fitted = [step for r in results for step in r.history[1:] if step.step_primal == 0.0]
    assert fitted, "no solve needed its multipliers fitted"
