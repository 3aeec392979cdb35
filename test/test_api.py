"""The public API, which every later release must keep, and the examples in the docs."""

import inspect
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import gusto_planner

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PYTHON = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_the_docs_list_exactly_the_public_names():
    table = (ROOT / "docs/python.md").read_text().split("## The public API")[1].split("\n## ")[0]
    cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    assert sorted(re.findall(r"`(\w+)", "".join(cells))) == sorted(gusto_planner.__all__)
    assert all(callable(getattr(gusto_planner, name)) for name in gusto_planner.__all__)


def test_plan_keeps_its_arguments():
    kept = {"guess", "shooting", "solver", "discretization", "nodes", "time_limit", "cancel"}
    assert kept <= set(inspect.signature(gusto_planner.plan).parameters)


def test_planning_imports_no_ros_and_nothing_slow():
    script = (
        "import sys, gusto_planner as g; g.plan(g.load_problem('station')); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    )
    loaded = set(run.stdout.split())
    assert "casadi" in loaded and not loaded & {"rclpy", "cvxpy", "matplotlib", "pybullet"}


@pytest.mark.parametrize(
    "page", [p for p in PAGES if PYTHON.search(p.read_text())], ids=lambda p: p.name
)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__ if __name__ in sys.modules else "__main__"}
    for block in PYTHON.findall(page.read_text()):
        if block.startswith("# needs Basilisk") and not find_spec("Basilisk"):
            continue
        exec(compile(block, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
