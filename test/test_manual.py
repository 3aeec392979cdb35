"""Every `gusto` command in the manual that needs no ROS, no browser and no cluster."""

import re
import shlex
from pathlib import Path

import pytest

from gusto_planner.cli import main

ROOT = Path(__file__).parents[1]
SHELL = re.compile(r"^```(?:ba)?sh\n(.*?)^```", re.DOTALL | re.MULTILINE)
NAMED_FILE = re.compile(r"^```yaml\n# (\w+\.yaml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
OFFLINE = {"plan", "plot", "export", "list", "copy", "simulate", "report", "replay"}
# Their commands have tests of their own, or work on files that the reader brings.
ELSEWHERE = {"benchmarks.md", "command.md", "first_flight.md", "hardware.md", "logs.md"}


def commands(page):
    lines = "".join(SHELL.findall(page.read_text())).replace(" && ", "\n").splitlines()
    called = [
        shlex.split(line, comments=True)[1:] for line in lines if re.match(r"\S*gusto ", line)
    ]
    return [words for words in called if words[0] in OFFLINE and "--scheduler" not in words]


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if page.name not in ELSEWHERE and commands(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in NAMED_FILE.findall(page.read_text()):
        Path(name).write_text(text)
    for words in commands(page):
        once = ["--runs", "1", "--jobs", "1"] if words[0] == "simulate" else []
        assert main([*words, *once]) == 0, words
