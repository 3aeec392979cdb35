"""The file `runs.jsonl`: a line for each run that is done, from which a rehearsal goes on."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gusto_planner.files import FileError
from gusto_planner.files.fields import FORMAT_VERSION
from gusto_planner.simulate.trial import Run

_KEYS = {"seed", "outcome", "cause", "clearance", "seconds", "gas", "alarms", "faults", "paths"}


class Ledger:
    """The file of finished runs. Its first line has a digest, so that no others are mixed in."""

    def __init__(self, path: Path, digest: str) -> None:
        self._path, head = path, {"format_version": FORMAT_VERSION, "digest": digest}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab+") as file:
                file.seek(0)
                first, is_used = file.readline(), bool(file.read(1))
        except OSError as error:
            raise FileError(path, "", f"cannot be written: {error.strerror}") from None
        if not is_used:
            path.write_text(json.dumps(head), encoding="utf-8")
        elif _parsed(first) != head:
            cause = "holds runs of another scene, other dispersions or another version of the code"
            raise FileError(path, "", f"{cause}; choose another folder, or delete this file")

    def add(self, run: Run) -> None:
        """Keep a run. Its line begins with the line end, so a line that a kill cut stays apart."""
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps(run, separators=(",", ":")))
        except OSError as error:
            raise FileError(self._path, "", f"cannot be written: {error.strerror}") from None

    def runs(self, seeds: range) -> Iterator[Run]:
        """The runs of some seeds, each once, in the order in which they ended."""
        is_read = bytearray(len(seeds))
        with self._path.open("rb") as file:
            for run in map(_parsed, file):
                is_ours = run.keys() >= _KEYS and type(run["seed"]) is int and run["seed"] in seeds
                if is_ours and not is_read[index := run["seed"] - seeds.start]:
                    is_read[index] = True
                    yield run


def _parsed(line: bytes) -> Run:
    with suppress(ValueError):
        if isinstance(entry := json.loads(line), dict):
            return entry
    return {}
