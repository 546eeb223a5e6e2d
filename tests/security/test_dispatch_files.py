"""A secure dispatch as users see it: its text, plot, files and command."""

import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import rspace
from rspace.case.columns import Bus
from rspace.cli import app
from tests.security.test_dispatch import congested

SAMPLES = Path(__file__).parent / "samples"
LABEL = "<b>$x$ =1\n"


@pytest.fixture(scope="module")
def found():
    """It has a limit that binds, one that cannot be met, and an outage with no power flow."""
    outages = [
        rspace.Outage(branches=[8], label=LABEL),
        rspace.Outage(branches=[6]),
        rspace.Outage(branches=[9]),
        rspace.Outage(generators=[1, 2, 3], label="blackout"),
    ]
    return rspace.solve_secure(congested(), outages, voltage_margin=-0.06, voltage_price=1e3)


def test_text_says_what_security_costs_what_binds_and_what_is_left(found):
    text = str(found)
    assert f"{found.security_cost:,.2f} per hour over the plain optimum" in text
    assert found.binding["element"][0] in text.partition("Limits that bind")[2]
    left = text.partition("What cannot be secured")[2]
    assert "blackout" in left and found.report.violations["element"][0] in left
    assert "<b>" not in found._repr_html_() and "&lt;b&gt;" in found._repr_html_()


def test_text_states_the_load_that_a_secure_dispatch_loses():
    isolate_bus_5 = rspace.Outage(branches=[2, 3])
    found = rspace.solve_secure("case9", [isolate_bus_5, rspace.Outage(branches=[6])])
    assert found.secure
    for text in (str(found), found._repr_html_()):
        assert "up to 90.00 MW of load, by 1 outage" in text


def test_the_plot_ranks_the_binding_limits_by_what_it_draws(found):
    widths = [bar.get_width() for bar in found.plot().axes[2].patches]
    worth = 0.01 * found.binding["limit"] * found.binding["shadow_price"]
    assert widths == pytest.approx(sorted(worth, reverse=True))


@pytest.mark.parametrize("suffix", [".h5", ".json"])
def test_a_saved_dispatch_opens_whole(found, tmp_path, suffix):
    found.save(path := tmp_path / f"dispatch{suffix}")
    for copy in (rspace.load_secure(path), pickle.loads(pickle.dumps(found))):
        assert (copy.summary(), copy.history, str(copy)) == (
            found.summary(),
            found.history,
            str(found),
        )
        assert_array_equal(copy.case.bus, found.base.case.bus)
        assert_frame_equal(copy.binding, found.binding)
        assert_array_equal(copy.report.state(1).vm, found.report.state(1).vm)


def test_a_dispatch_that_never_started_is_saved_and_shown(tmp_path):
    case = rspace.load_case("case9")
    case.bus[:, Bus.PD] *= 10
    rspace.solve_secure(case).save(path := tmp_path / "none.h5")
    copy = rspace.load_secure(path)
    assert (copy.status, copy.report, len(copy.binding)) == ("infeasible", None, 0)
    assert "infeasible" in str(copy) and "infeasible" in copy._repr_html_() and copy.plot().axes


@pytest.mark.parametrize("name", ["secure_1.h5", "secure_1.json"])
def test_files_of_the_first_version_open(name):
    stored = rspace.load_secure(SAMPLES / name)
    assert (stored.status, stored.secure, stored.report.outages[0].label) == (
        "optimal",
        False,
        LABEL,
    )
    assert stored.objective + stored.penalty == pytest.approx(5459.8102, rel=1e-6)
    assert stored.report.converged.tolist() == [True, True, True, False]
    assert len(stored.binding) and len(stored.history) > 1


def test_other_files_are_refused(found, tmp_path):
    found.report.save(path := tmp_path / "report.json")
    with pytest.raises(rspace.InputError, match=r"report\.json"):
        rspace.load_secure(path)


def test_command_prints_saves_and_plots(tmp_path):
    files = [tmp_path / name for name in ("binding.csv", "base.m", "plot.png")]
    flags = (
        f"--{flag}={path}"
        for flag, path in zip(("output", "base-output", "plot"), files, strict=True)
    )
    run = CliRunner().invoke(app, ["secure", "case9", "--json", *flags])
    summary = json.loads(run.stdout)
    assert (run.exit_code, summary["secure"], "steps, cost" in run.stderr) == (0, True, True)
    assert len(files[0].read_text().splitlines()) == 1 + summary["binding_limits"]
    assert rspace.load_case(files[1]).bus[:, Bus.LAM_P].all() and files[2].stat().st_size


@pytest.mark.parametrize(
    ("flags", "code", "text"),
    [
        ([], 0, "case9: optimal, secure"),
        (["--max-steps=0"], 1, "iteration limit, not secure"),
        (["--overload-price=-1"], 2, "overload_price must be"),
        (["-o", "same.json", "--base-output", "same.json"], 2, "name the same file"),
    ],
)
def test_exit_codes(flags, code, text):
    run = CliRunner().invoke(app, ["secure", "case9", *flags])
    assert run.exit_code == code and text in run.output


def test_a_dispatch_goes_back_to_pandapower():
    net = pytest.importorskip("pandapower.networks").case9()
    found = rspace.solve_secure(net, max_steps=30)
    found.to_pandapower(net)
    assert net.res_bus["vm_pu"].tolist() == pytest.approx(found.base.vm.tolist())
