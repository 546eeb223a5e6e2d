"""The examples in the README and the manual run as they are written."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from rspace.cli import app

ROOT = Path(__file__).parents[1]
#: A command is left out if it has a placeholder in capitals, or needs a GPU, a cluster or long.
NOT_QUICK = re.compile(r"\b[A-Z]{4,}\b|cuda|--scheduler|--samples[ =]\d{3}|case\D*\d{4}")


def examples(page):
    """Yield the page's Python blocks as code, and its `rspace` commands as lists of arguments."""
    text = page.read_text(encoding="utf-8")
    for block in re.finditer(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        language, body = block.groups()
        if language == "python":
            yield compile("\n" * text.count("\n", 0, block.start(2)) + body, page, "exec")
        elif language in ("console", "bash", "sh"):
            for command in re.split(r"\n|&&", body.replace("\\\n", " ")):
                command = command.split(" #")[0].strip().removeprefix("$ ")
                if command.startswith("rspace ") and not NOT_QUICK.search(command):
                    yield shlex.split(command)[1:]


PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if any(examples(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in examples(page):
        if isinstance(example, list):
            run = CliRunner().invoke(app, example, catch_exceptions=False)
            assert run.exit_code == 0, (example, run.output)
        else:
            exec(example, names)
