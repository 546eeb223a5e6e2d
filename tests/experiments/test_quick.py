"""Run every script's --quick mode, and check what it stores."""

import numpy as np
import pytest

from experiments import __main__ as everything
from experiments import command
from experiments.paper import PAPER
from experiments.report import publish
from experiments.report.results import Results, largest_difference, objective_error
from rspace.ipm.record import PHASES
from tests.experiments.support import exit_code


@pytest.mark.parametrize("module", everything.NAMES, ids=everything.NAMES.get)
def test_help(module, capsys):
    assert exit_code(lambda: command.main(module.EXPERIMENT), "--help") == 0
    text = capsys.readouterr().out
    assert module.__doc__.strip() in text and "--quick" in text and "--cases" in text


@pytest.mark.parametrize("flags", [["--methods", "ful"], ["--repeats", "0"], ["--redo", "soon"]])
def test_bad_flags_are_refused(flags, capsys):
    assert exit_code(everything.main, "--list", *flags) == 2
    assert flags[1] in capsys.readouterr().err


def test_every_quick_mode(tmp_path):
    """One test, so that parallel test workers do not each repeat the run."""
    assert exit_code(everything.main, "--quick", "--results", str(tmp_path)) == 0
    results = Results(tmp_path / "quick")

    assert len(results["solves"].distinct("method")) == 5
    for row in results["solves"]:
        assert row["status"] == "optimal" and objective_error(row) < 1e-6
        assert 30e6 < row["peak_bytes"] < 3e9
        if row["method"] != "ipopt":
            assert sum(row[f"seconds_{phase}"] for phase in PHASES) == pytest.approx(row["seconds"])

    (sizes,) = results["sizes"]
    for name in ("buses", "branches", "generators", "states", "controls"):
        assert sizes[name] == PAPER["case118"][name]
    assert results["refactorization"][0]["order"] == sizes["states"]
    assert all(row["flops"] > 0 and row["seconds"] > 0 for row in results["reduction"])

    # case14 has 5 generators. Eliminating them changes the diagonal only.
    (row,) = results["sparsity"]
    assert [row[f"{name}_order"] for name in ("augmented", "condensed", "reduced")] == [66, 56, 9]
    kept = np.r_[:28, 38:66]
    augmented = {(i, j) for i, j in row["augmented"].T if i != j and i in kept and j in kept}
    assert augmented == {(kept[i], kept[j]) for i, j in row["condensed"].T if i != j}
    assert row["reduced"].shape == (2, 81)

    for row in results["convergence"]:
        assert row["dual_infeasibility"][-1] <= 1e-8 and np.nanmin(row["condition"]) >= 1
    ours = results["throughput"].one(method="auto")["objectives"]
    for row in results["throughput"]:
        assert row["optimal"] == row["samples"]
        assert largest_difference(row["objectives"], ours) < 1e-6
    assert "Not measured" not in publish.page(results)
