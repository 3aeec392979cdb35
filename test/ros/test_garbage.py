"""A node's full collections follow its memory, and not the number of its objects."""

import subprocess
import sys
from pathlib import Path

# A new process, where no freed memory is at hand and the collector's settings harm no other test.
SCRIPT = """
import gc, weakref
from gusto_planner.ros.garbage import GROWTH_BYTES, Collector

class Cycle:
    def __init__(self):
        self.itself = self

cycle = Cycle()
alive = weakref.ref(cycle)
gc.collect()
del cycle
collector = Collector()
for _ in range(40):
    markers = [[] for _ in range(100_000)]
    collector.check()
print(alive() is None)
grid = b"x" * (2 * GROWTH_BYTES)
collector.check()
print(alive() is None)
"""


def test_old_cycles_are_collected_only_once_memory_has_grown():
    root = Path(__file__).parents[2]
    said = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=root, text=True)
    assert said.split() == ["False", "True"]
