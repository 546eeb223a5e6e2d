"""The tables, figures, notebook views and files that every kind of result shares."""

import csv
import json
import pickle
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

import rspace
from rspace.case.columns import Branch, Bus
from rspace.case.names import find_case
from rspace.cli import app
from rspace.report import html
from rspace.report.archive import Archive, Format, read_archive, write_archive
from rspace.report.figure import literal, new_figure, save_figure
from rspace.report.progress import progress_report
from rspace.report.tables import branch_table, frame
from tests.support import INPUTS

MARKUP = r"<b>A & B</b> $\nonsense{$"
KIND = Format("rspace-example", 2)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.text += text


@pytest.fixture(scope="module")
def result():
    case = rspace.load_case(INPUTS / "flow_limit_binding.m")
    case.name = MARKUP
    case.bus = case.bus[::-1].copy()
    case.branch[0, Branch.RATE_A] = 0
    case.fields["bus_name"] = [f"Bus {number:.0f} " for number in case.bus[:, Bus.BUS_I]]
    case.fields["branch_name"] = [MARKUP] * 9
    return rspace.solve(case)


def test_tables_go_by_bus_number_and_by_row_from_one(result):
    assert result.buses.index.tolist() == list(range(9, 0, -1))
    assert result.buses.loc[2, "name"] == "Bus 2"
    assert result.buses.loc[9, "lmp"] == pytest.approx(29.04, abs=0.01)  # MATPOWER's
    assert result.generators.loc[2, ["bus", "pg"]].tolist() == [2, result.pg[1]]
    branches = result.branches
    assert branches["loading"].idxmax() == 7
    assert_allclose(branches.loc[7, ["loading", "shadow_price"]].tolist(), [100, 9.954], 1e-4)
    assert np.isnan(branches.loc[1, "loading"])
    assert branches["loss"].sum() == pytest.approx(result.pg.sum() - 315)
    assert pickle.loads(pickle.dumps(result)).buses.equals(result.buses)


def test_a_power_flow_has_the_same_tables_without_prices():
    flow = rspace.power_flow("case9")
    assert_array_equal(flow.buses["vm"], flow.vm)
    assert not {"lmp", "shadow_price"} & {*flow.buses, *flow.branches}
    flow.buses.loc[1, "vm"] = 5.0
    assert flow.vm[0] != 5.0
    assert len(flow.plot().axes) == 2
    assert "Most loaded branches (5 of 9)" in Page(flow._repr_html_()).text


def test_loading_measures_what_the_rating_bounds():
    case = rspace.power_flow("case9").case
    case.bus[:, Bus.VM] = 0.8
    case.branch[:, Branch.RATE_A] = 100
    case.branch[:, Branch.PF : Branch.QT + 1] = 3, 4, -30, 40
    case.fields["branch_limit"] = np.array([[0, 1, 2, 3, 0, 0, 0, 0, 0]], dtype=float).T
    assert_allclose(branch_table(case)["loading"].iloc[:4], [50, 50, 30, 62.5])
    result = rspace.solve(INPUTS / "flow_limit_binding.m", flow_limit="P")
    assert_allclose(result.branches.loc[7, ["pt", "loading"]].tolist(), 100, 1e-6)


def test_users_text_stays_text_in_html(result):
    page = Page(result._repr_html_())
    assert "b" not in page.tags and page.text.count(MARKUP) == 6
    table = frame({MARKUP: [MARKUP]}, MARKUP, [MARKUP])
    page = Page(html.card(MARKUP, [(MARKUP, MARKUP)], {MARKUP: table}))
    assert "b" not in page.tags and page.text.count(MARKUP) == 8


def test_the_numbers_of_a_column_have_equal_decimals():
    table = frame({"limit": [1.06, 150.0, np.nan], "pg": [-0.0, 1234.5, 2.0]}, "row", list("abc"))
    text = Page(html.card("", [], {"": table})).text
    assert text == "rowlimitpg" + "a1.06000.00" + "b150.00001,234.50" + "c2.00"


def test_users_text_stays_text_in_a_figure(result, tmp_path):
    import matplotlib

    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    figure, [axes] = new_figure("$a$", ["$b$"])
    axes.plot([0, 1], label=literal("_$c$"))
    axes.legend()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        save_figure(figure, tmp_path / "p.svg")
    text = Page((tmp_path / "p.svg").read_text(encoding="utf-8")).text
    assert all(label in text for label in ("$a$", "$b$", "_$c$"))


def test_a_trace_and_a_control_result_draw_their_iterations(tmp_path):
    case = rspace.load_case("case9")
    case.name = MARKUP
    result = rspace.solve(case, trace=tmp_path / "t.h5")
    trace = rspace.load_trace(tmp_path / "t.h5")
    scalars = {name: getattr(result, name, None) for name in rspace.ControlResult.__match_args__}
    for shown in (trace, rspace.ControlResult(**scalars)):
        assert_array_equal(shown.plot().axes[0].lines[0].get_ydata(), trace.objective)
        assert "Objective5,296.686" in Page(shown._repr_html_()).text
    assert MARKUP in Page(trace._repr_html_()).text


def test_verbose_prints_a_line_for_each_iterate(capsys):
    seen, solver = [], rspace.Solver("case9")
    result = rspace.solve("case9", verbose=True, callback=seen.append)
    header, *lines = capsys.readouterr().out.splitlines()
    assert header.split()[:2] == ["iter", "objective"]
    assert len(lines) == len(seen) == result.iterations + 1
    assert float(lines[-1].split()[1]) == pytest.approx(result.objective)
    solver.solve(verbose=True)
    solver.solve()
    assert capsys.readouterr().out.splitlines() == [header, *lines]


@pytest.mark.parametrize("command", ["powerflow", "batch --samples 2 --workers 1 -o b.h5"])
def test_commands_draw_their_results(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, f"{command} case9 --plot p.gif").exit_code == 2
    assert CliRunner().invoke(app, f"{command} case9 --plot p.png").exit_code == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_listed_cases_can_be_loaded():
    listed = json.loads(CliRunner().invoke(app, ["cases", "--json"]).output)
    assert listed["Bundled"] == ["case9", "case14", "case118"]
    assert all(find_case(name).is_file() for names in listed.values() for name in names)
    assert not any("contab" in name for name in listed["MATPOWER"])
    assert CliRunner().invoke(app, ["cases", "E118"]).output.startswith("Bundled (1)\n  case118\n")
    assert "No name contains 'xyz'" in CliRunner().invoke(app, ["cases", "xyz"]).output


def test_progress_in_a_log_is_the_first_line_and_the_last(capsys):
    with progress_report(3, "outages") as report:
        for done in range(4):
            report(done, "1 \x1b[2J" * (done > 1))
    assert capsys.readouterr().err.splitlines() == ["0/3 outages", r"3/3 outages, 1 \x1b[2J"]


def example():
    arrays = {
        "numbers": np.array([[[0.1, np.nan], [np.inf, -np.inf]]]),
        "rows": np.arange(3),
        "flags": np.array([True, False]),
        "labels": np.array(["NaN", "東", ""], dtype=object),
        "none": np.zeros((0, 4)),
    }
    summary = {"status": "optimal", "cost": None, "worst": [{"outage": MARKUP, "excess": 0.5}]}
    return Archive(summary, arrays, rspace.load_case("case14"))


def assert_is_example(found):
    wanted = example()
    assert found.summary == wanted.summary and list(found.arrays) == list(wanted.arrays)
    for name, array in wanted.arrays.items():
        assert_array_equal(found.arrays[name], array, strict=True)
    assert_array_equal(found.case.branch, wanted.case.branch)
    assert found.case.fields["bus_name"] == wanted.case.fields["bus_name"]


@pytest.mark.parametrize("suffix", [".h5", ".json"])
def test_an_archive_opens_whole_and_only_as_its_own_kind(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_archive(path, KIND, example())
    assert_is_example(read_archive(path, KIND))
    assert_is_example(read_archive(Path(__file__).parent / "samples" / f"archive{suffix}", KIND))
    with pytest.raises(rspace.InputError, match="upgrade rspace"):
        read_archive(path, KIND._replace(version=1))
    with pytest.raises(rspace.InputError, match="but an rspace-example file"):
        rspace.load_case(path)
    if suffix == ".json":
        json.loads(path.read_text(), parse_constant=pytest.fail)


def test_an_archive_as_csv_is_its_table_with_no_formula(tmp_path):
    table = frame({"label": ["=1+1"], "value": [-0.5], "ok": [True]}, "outage")
    write_archive(tmp_path / "a.csv", KIND, example(), table)
    with open(tmp_path / "a.csv", newline="") as file:
        assert list(csv.reader(file))[1] == ["1", "'=1+1", "-0.5", "1"]


def test_the_plot_names_the_most_loaded_branch_first():
    case = rspace.load_case("case9")
    case.branches.loc[8, "rate_a"] = 50
    loadings = rspace.solve(case).plot().axes[1]
    assert loadings.get_xticklabels()[0].get_text() == "8"
    assert loadings.lines[0].get_xydata()[0] == pytest.approx([loadings.get_xticks()[0], 100])
