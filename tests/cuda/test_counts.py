"""What the experiments record of the back end. They need the emulator, so they are tested here."""

import re

import cupy
import pytest

from experiments import gpu as script
from experiments.stamp import machine_for
from tests.experiments.support import exit_code


def headings(text):
    return re.findall(r"^(\|.*\n\| ---.*)$", text, re.MULTILINE)


def test_quick_prints_the_pages_tables_and_leaves_the_page_alone(capsys):
    page = script.PAGE.read_text("utf-8")
    assert exit_code(script.main, "--quick") == 0
    printed = capsys.readouterr().out
    assert "case14 ended optimal" in printed and "| `add_diagonal` | 1 |" in printed
    assert "| Controls; columns in a batch | 9; 9 |" in printed
    assert headings(printed) == headings(page)[-3:]
    assert script.PAGE.read_text("utf-8") == page


def test_help_and_an_unknown_case(capsys):
    assert exit_code(script.main, "--help") == 0
    assert "--quick" in capsys.readouterr().out
    assert exit_code(script.main, "--case", "case1118") == 2
    assert "case1118" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("page", "code", "after"),
    [
        (
            "a\n<!-- counts -->\nold\n<!-- /counts -->",
            0,
            "a\n<!-- counts -->\nnew\n<!-- /counts -->",
        ),
        ("no markers", 2, "no markers"),
    ],
)
def test_the_page_is_updated_or_the_run_fails(page, code, after, tmp_path, monkeypatch):
    monkeypatch.setattr(script, "PAGE", tmp_path / "gpu.md")
    monkeypatch.setattr(script, "measure", lambda case, quick: "new\n")
    script.PAGE.write_text(page)
    assert (exit_code(script.main), script.PAGE.read_text()) == (code, after)


def test_a_row_names_its_gpu(gpu):
    machine = machine_for.__wrapped__("cuda")
    assert (machine["gpu"], machine["cupy"]) == ("Stand-in", cupy.__version__)
