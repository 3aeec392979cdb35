"""`gusto plot`."""

from __future__ import annotations

import argparse
from pathlib import Path

from gusto_planner.cli.arguments import add_result_arguments, output_path, read_result
from gusto_planner.files.fields import Field


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `gusto plot` to its parser."""
    add_result_arguments(parser, "a .png, .svg, .pdf or .jpg picture, or a .gif animation")
    parser.add_argument("--animate", action="store_true", help="write a GIF instead of a picture")


def run(options: argparse.Namespace) -> int:
    """Write the picture or the animation."""
    problem, result = read_result(options)
    path = output_path(options, ".gif" if options.animate else ".png")
    from gusto_planner.plot import animate_result, plot_result

    draw = animate_result if options.animate or path.suffix.lower() == ".gif" else plot_result
    Field(None, file=options.result).build(draw, problem, result, path, Path(options.result).stem)
    print(path)
    return 0
