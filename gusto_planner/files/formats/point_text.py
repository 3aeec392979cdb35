"""Points as text, one a line, as scanners, spreadsheets and people write them."""

from __future__ import annotations

import re
from contextlib import suppress

from gusto_planner.arrays import Array
from gusto_planner.files.formats.columns import Line, check_points, read_columns

# A spreadsheet's #N/A or #DIV/0! is no comment, but a Markdown fence is one.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*|```.*")
_QUOTED_COMMA = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')
_QUOTED = re.compile(r'"([^"\n]*)"|"')
_NUMBER = re.compile(r"(?i)[-+]?((\d+(\.\d*|,\d+)?|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)|#[^,;|]*")
_AXIS = re.compile(r"([xyz])(?:[ _]*[(\[/]? *([a-z]{1,2}) *[)\]]?)?")
_METRES = {None: 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}


def read_text_points(text: str) -> Array:
    """Rows of coordinates, after any title. A header may name x, y and z; else they come first."""
    text = _COMMENT.sub("", _QUOTED.sub(_unquoted, _QUOTED_COMMA.sub(r"\1.\2", text)))
    numbered = enumerate(re.sub(r"\Asep=.", "", text).split("\n"), 1)
    lines = [(number, kept) for number, line in numbered if (kept := line.rstrip(" \t,;|"))]
    first = next((i for i, (_, line) in enumerate(lines) if _is_data(line, len(lines) - i - 1)), -1)
    if first < 0:
        raise ValueError("it has no points")
    titles, rows = lines[:first], lines[first:]
    check_points(len(rows))
    delimiter = _delimiter(rows[0][1])
    if "\t" not in rows[0][1] or delimiter is not None:
        return _read_table(titles, rows, delimiter)
    try:  # Between tabs, a cell may hold spaces or nothing.
        return _read_table(titles, rows, "\t")
    except ValueError as error:
        with suppress(ValueError):  # They may also just line the numbers up.
            return _read_table(titles, rows, None)
        raise error


def _unquoted(quoted: re.Match[str]) -> str:
    """What is in quotes. A label is made one word, so that nothing in it ends its cell."""
    cell, around = quoted[1] or "", quoted.string[max(quoted.start() - 1, 0) : quoted.end() + 1]
    is_line = around.strip("\n") == quoted[0]
    if is_line or _AXIS.fullmatch(cell.lower().strip()) or _NUMBER.fullmatch(cell.strip()):
        return cell
    return re.sub(r"[\s,;|#]", "_", cell)


def _read_table(titles: list[Line], rows: list[Line], delimiter: str | None) -> Array:
    if delimiter != ",":
        rows = _with_decimal_points(rows)
    width = len(rows[0][1].split(delimiter))
    columns, scales, width = _header(titles, delimiter, width)
    for number, line in rows:
        found = len(line.split(delimiter))
        ends_empty = delimiter and columns and max(columns) < found < width
        if found != width and not ends_empty:
            raise ValueError(f"line {number}: has {found} columns, and those before it {width}")
    if not columns and width > 3 and delimiter == ",":
        cause = "more than 3 columns need a header that names x, y and z"
        raise ValueError(f"line {rows[0][0]}: {cause}; with decimal commas, use semicolons")
    return read_columns(rows, columns or range(min(width, 3)), delimiter) * (scales or 1.0)


def _is_data(line: str, lines_after: int) -> bool:
    """Whether a line is a point, even a faulty one, and no title, header or count of points."""
    if sum(_numeric(line, "\t")) >= 2:
        return True
    delimiter = _delimiter(line)
    numeric = _numeric(line, delimiter)
    if len(numeric) == 1:
        return numeric[0] and line.strip() != str(lines_after)
    # Between spaces, two numbers may well be words of a title.
    return all(numeric[:2]) or sum(numeric) >= (2 if delimiter else 3)


def _numeric(line: str, delimiter: str | None) -> list[bool]:
    return [bool(_NUMBER.fullmatch(cell.strip())) for cell in line.split(delimiter)]


def _delimiter(line: str) -> str | None:
    """What cuts a line into the most numbers. None stands for any white space."""
    return max((None, ";", "|", ","), key=lambda mark: sum(_numeric(line, mark)))


def _with_decimal_points(rows: list[Line]) -> list[Line]:
    """Commas within columns are decimal commas, unless there are decimal points as well."""
    comma = next(((n, m[0]) for n, line in rows if (m := re.search(r"-?\d+,\d+", line))), None)
    if comma is None:
        return rows
    if point := next((n for n, line in rows if re.search(r"\d\.\d", line)), None):
        cause = f"{comma[1]} has a decimal comma, but line {point} has a point; use only one"
        raise ValueError(f"line {comma[0]}: {cause}")
    return [(number, line.replace(",", ".")) for number, line in rows]


def _header(
    titles: list[Line], delimiter: str | None, width: int
) -> tuple[list[int], list[float], int]:
    """The columns that a title names x, y and z, their units in metres, and the table's width."""
    for number, line in reversed(titles):
        joined = re.sub(r" +(?=[(\[])", "", line.lower())
        names = [name.strip(" \t/") for name in joined.split(delimiter)]
        axes = {m[1]: (i, m[2]) for i, name in enumerate(names) if (m := _AXIS.fullmatch(name))}
        if {"x", "y"} <= axes.keys():
            columns, units = zip(*(axes[axis] for axis in "xyz" if axis in axes), strict=True)
            if unknown := [unit for unit in units if unit not in _METRES]:
                raise ValueError(f"line {number}: the unit {unknown[0]} is none of m, cm and mm")
            return list(columns), [_METRES[unit] for unit in units], len(names)
    if titles and width > 1:
        number, line = titles[-1]
        if len(line.split(delimiter or "\t")) == width:
            raise ValueError(f"line {number}: {line[:60]!r} is no point, and names no x and y")
    return [], [], width
