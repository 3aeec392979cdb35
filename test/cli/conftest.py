import json
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def problem():
    """Write a quick problem with some keys replaced, and give its name."""

    def problem(name, **changes):
        content = {
            "robot": "table_robot",
            "world": {"obstacles": [{"type": "sphere", "center": [1, 2], "radius": 0.5}]},
            "start": {},
            "goal": {"position": [1, 0]},
            "final_time": 30,
        }
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(json.dumps(content | changes))
        return name

    return problem
