"""`gusto copy`."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from gusto_planner.arrays import ProblemError
from gusto_planner.files import FileError
from gusto_planner.files.disk import replacing
from gusto_planner.files.errors import suggest
from gusto_planner.files.shipped import KINDS, companions, shipped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto copy` to its parser."""
    parser.add_argument("name", metavar="NAME", help="a name from `gusto list`")
    parser.add_argument(
        "target",
        nargs="?",
        default=Path(),
        type=Path,
        metavar="TO",
        help="a folder or a .yaml file",
    )


def run(options: argparse.Namespace) -> int:
    """Copy the file and those that it names, unless that would replace a different one."""
    names, target = shipped(*KINDS), options.target
    if options.name not in names:
        raise ProblemError("", f"{options.name!r} is not shipped; {suggest(options.name, names)}")
    source = names[options.name]
    if target.suffix.lower() == ".json":
        raise FileError(target, "", "the copy is YAML, so its name must end in .yaml")
    if target.suffix.lower() not in (".yaml", ".yml") or os.path.isdir(target):
        target = target / source.name
    copies = {target: source.read_bytes()}
    for path in companions(source):
        copies[target.parent / path.relative_to(source.parent)] = path.read_bytes()
    for path, content in copies.items():
        if os.path.lexists(path) and not _holds(path, content):
            raise FileError(path, "", "exists already; remove it, or copy to another place")
    for path, content in copies.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
        print(path)
    return 0


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False
