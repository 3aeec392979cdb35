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
print(len(total.load().__closure__[0].cell_contents.signatures))
"""


@pytest.fixture
def run(tmp_path):
    def start(factor=2.0, cache=tmp_path / "cache"):
        (tmp_path / "scale.py").write_text(SCALE.format(factor=factor))
        (tmp_path / "total.py").write_text(TOTAL)
        settings = {"GUSTO_KERNEL_CACHE": str(cache), "PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", "import total"],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
            check=True,
        )
        *totals, signatures = map(float, done.stdout.split())
        assert totals == [1 + 6 * factor] * 4 and signatures == 1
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
