"""Kernels are compiled once, never go stale, and work wherever the package is installed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCALE = """
from gusto_planner.compiled import leaf
FACTOR = {factor}

@leaf
def scaled(value: float) -> float:
    return FACTOR * value
"""
TOTAL = """
from typing import NamedTuple
import numpy as np
from gusto_planner.compiled import Vector, kernel
from scale import scaled

class Start(NamedTuple):
    offset: float

class Series(NamedTuple):
    values: Vector
    start: Start

@kernel
def total(series: Series, count: int) -> float:
    result = series.start.offset
    for i in range(count):
        result += scaled(series.values[i])
    return result

frozen = np.arange(4.0)
frozen.flags.writeable = False
for values in (np.arange(4.0), frozen, np.arange(4), np.arange(4.0).repeat(2)[::2]):
    print(total(Series(values, Start(1)), 4))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "total.py").write_text(TOTAL)

    def start(factor=2.0, cache=tmp_path / "cache", before=""):
        (tmp_path / "scale.py").write_text(SCALE.format(factor=factor))
        settings = {"GUSTO_KERNEL_CACHE": str(cache), "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", f"{before}\nimport total"],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
            check=True,
        )
        assert list(map(float, done.stdout.split())) == [1 + 6 * factor] * 4
        return done.stderr

    return start


def test_a_kernel_is_compiled_once_and_again_only_when_what_it_reads_changes(run, tmp_path):
    assert run().count("is compiling its kernels") == 1
    assert run() == ""
    assert "is compiling" in run(factor=3.0)
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert "is compiling" in run()


def test_kernels_run_where_nothing_can_be_written(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(cache=tmp_path / "file" / "cache").count("Set GUSTO_KERNEL_CACHE") == 1


def test_numbas_own_cache_takes_over_when_a_private_name_has_gone(run, tmp_path):
    gone = "import gusto_planner.compiled.internals as i; i._PRIVATE += ('compiler.gone',)"
    assert run(before=gone).count("so its own cache is used") == 1
    stored = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}
    run(before=gone)
    assert any("total_entry" in file.name for file in stored)
    assert stored == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}
    run(factor=3.0, before=gone)  # which changes a function in another file
    assert not (tmp_path / "cache").exists()


PAIR = """
from gusto_planner.compiled import kernel

@kernel
def double(value: float) -> float:
    return 2 * value

@kernel
def broken(value: float) -> float:
    return value.nothing

@kernel
def halve(value: float) -> float:
    return value / 2
"""
COMMAND = """
import sys, time
from gusto_planner.compiled import kernels_on_demand, load_kernels, planning_clock
from pair import broken, double, halve

with kernels_on_demand():
    load_kernels()
    assert double.is_missing() and "gusto_planner.solve.interior" not in sys.modules
    assert double(2) == 4 and double._dispatcher.stats.cache_hits and halve._entry is None
    assert planning_clock() < time.perf_counter() - 0.1
    broken(1)
"""


def test_a_command_has_its_kernels_compiled_by_workers_and_still_sees_their_errors(tmp_path):
    (tmp_path / "pair.py").write_text(PAIR)
    settings = {"GUSTO_KERNEL_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", COMMAND]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert b"compiled 100%" in done.stderr and b"Unknown attribute 'nothing'" in done.stderr
    stored = sorted(file.name.partition("-")[0] for file in (tmp_path / "cache").iterdir())
    assert stored == ["double", "enter_double", "enter_halve", "halve"]


def test_a_kernel_that_compiled_code_calls_is_not_stored_where_the_last_release_has_its_entry():
    from gusto_planner.compiled.internals import entry_file
    from gusto_planner.search.route.polyline import lay_along

    released = type(cache := lay_along.callee._cache)("lay_along", lay_along.digest, False).file(())
    assert len({cache.file(()), released, entry_file("lay_along", lay_along.digest, ())}) == 3
