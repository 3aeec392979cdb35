"""`gusto list`."""

from __future__ import annotations

import argparse

from gusto_planner.files.shipped import KINDS, shipped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto list` to its parser."""
    parser.add_argument("kind", nargs="?", choices=KINDS, help="only this kind")


def run(options: argparse.Namespace) -> int:
    """Print each name with the first line of its file."""
    width = max(map(len, shipped(*KINDS)))
    for kind in [options.kind] if options.kind else KINDS:
        print(f"{kind}:")
        for name, path in shipped(kind).items():
            first = path.read_text(encoding="utf-8").partition("\n")[0]
            print(f"  {name:<{width}}  {first.lstrip('# ')}")
    return 0
