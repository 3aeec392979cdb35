"""YAML and JSON as plain mappings, lists, text and numbers, within limits of size and depth.

YAML is built from the parser's events, so no tag can construct anything, and scalars follow YAML
1.2: `1e-3` is a number, `010` is ten, and `1:30` and `no` are text.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from gusto_planner.files.disk import MEGABYTE, decode, is_legacy, read_bytes
from gusto_planner.files.errors import FileError, child_key, decimal_comma

MAX_BYTES = 16 * MEGABYTE
MAX_DEPTH = 32
MAX_YAML_VALUES = 1_000_000

NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_DECIMALS = re.compile(r"[0-9]+([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}
_NEVER_REPEATED = ("safe", "sequence", "zones")  # jsoncpp would drop obstacles without a word
_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_document(path: Path, limit: int = MAX_BYTES, jsoncpp: bool = False) -> Any:
    """The content of a YAML or JSON file.

    With `jsoncpp`, JSON is read as by that library, which Astrobee uses: it may have comments and
    commas before closing brackets, and the last of equal keys counts.
    """
    data = read_bytes(path, limit)
    text = decode(path, data)
    if not text.strip():
        raise FileError(path, "", "is empty")
    if text.lstrip().startswith("```"):
        raise FileError(path, "", "starts with a Markdown fence; remove the lines with ```")
    try:
        return _parse(path, text, jsoncpp)
    except FileError as error:
        if not is_legacy(data):
            raise
        # In some code pages, half of a letter is the byte of a backslash or a bracket.
        raise FileError(path, error.key, f"{error.cause} (try saving it as UTF-8)") from None


def parse_text(source: str, text: str) -> Any:
    """The data of some YAML that is in no file. Errors name its `source`."""
    return _parse(Path(source), text, False)


def _parse(path: Path, text: str, jsoncpp: bool) -> Any:
    is_json = path.suffix.lower() == ".json"
    strict = _as_strict_json(text) if jsoncpp else text
    if is_json or strict.lstrip().startswith("{"):
        try:
            return _parse_json(path, strict, jsoncpp)
        except json.JSONDecodeError as error:
            if is_json:
                raise _json_error(path, error) from None
    try:
        return _Builder(path, yaml.parse(text, _LOADER)).document()
    except yaml.YAMLError as error:
        raise _yaml_error(path, text, error) from None


def _as_strict_json(text: str) -> str:
    """JSON with spaces in place of its comments and its commas before closing brackets."""

    def blank(found: re.Match[str]) -> str:
        return found[0] if found[1] is None else re.sub(r".", " ", found[0])

    for extra in (r"//.*|/\*(?s:.*?)(?:\*/|\Z)", r",(?=\s*[]}])"):
        text = re.sub(rf'"(?:[^"\\\n]|\\.)*"?|({extra})', blank, text)
    return text


def _integer(text: str) -> int | float:
    return int(text) if len(text) < 19 else float(text)


class _Repeats(dict[str, Any]):
    """A JSON object that had each of the keys `names` more than once."""

    names: list[str]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) == len(pairs):
        return entries
    marked = _Repeats(entries)
    marked.names = [name for name, n in Counter(name for name, _ in pairs).items() if n > 1]
    return marked


def _parse_json(path: Path, text: str, jsoncpp: bool) -> Any:
    def check(value: Any, key: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise FileError(path, "", _TOO_DEEP)
        for twice in value.names if isinstance(value, _Repeats) else ():
            if not jsoncpp or twice in _NEVER_REPEATED:
                raise FileError(path, child_key(key, twice), "this key is repeated")
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, (dict, list)):
                check(item, child_key(key, name), depth + 1)

    try:
        document = json.loads(text, object_pairs_hook=_object, parse_int=_integer)
    except RecursionError:
        raise FileError(path, "", _TOO_DEEP) from None
    if isinstance(document, (dict, list)):
        check(document, "", 1)
    return document


def _json_error(path: Path, error: json.JSONDecodeError) -> FileError:
    before, after = error.doc[max(error.pos - 200, 0) : error.pos], error.doc[error.pos :][:40]
    names = re.findall(r'"([^"]*)"\s*:', before)
    where = f"line {error.lineno}, column {error.colno}"
    # The parser stops just after the comma of `9,58`, and after the second 0 of `[0,05]`.
    whole, decimals = re.search(r"-?[0-9]+,0?$", before), _DECIMALS.match(after)
    if whole and decimals and names:
        return FileError(path, names[-1], f"{where}: {decimal_comma(whole[0] + decimals[0])}")
    cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
    if after.startswith(("/", "#")):
        cause = "JSON has no comments; use YAML for those"
    elif before.rstrip().endswith(",") and after.startswith(("]", "}")):
        cause = "JSON allows no comma before a closing bracket"
    near = f", after the key {names[-1]!r}" if names else ""
    return FileError(path, "", f"is not valid JSON at {where}{near}: {cause}")


def _yaml_error(path: Path, text: str, error: yaml.YAMLError) -> FileError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return FileError(path, "", f"is not valid YAML: {str(error).splitlines()[0]}")
    cause = str(getattr(error, "problem", ""))
    if "nesting depth" in cause:
        return FileError(path, "", _TOO_DEEP)
    opened = getattr(error, "context_mark", None)
    if "\t" in "".join(text.split("\n")[mark.line : mark.line + 1])[: mark.column + 1]:
        cause = "YAML is indented with spaces, not with tabs"
    elif opened is not None and opened.line != mark.line:
        cause += f" ({getattr(error, 'context', '')} that starts on line {opened.line + 1})"
    where = f"line {mark.line + 1}, column {mark.column + 1}"
    return FileError(path, "", f"is not valid YAML at {where}: {cause}")


class _Builder:
    """Turns the events of one YAML document into values, and counts what aliases would expand."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.count = 0
        self.deepest = 0
        self.anchors: dict[str, tuple[Any, int, int]] = {}

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), "", 1)
                if value is not None and found is not None:
                    raise self.error(event, "", "a second YAML document starts; keep one to a file")
                found = found if value is None else value
        if found is None:
            raise FileError(self.path, "", "is empty")
        return found

    def error(self, event: Any, key: str, cause: str) -> FileError:
        return FileError(self.path, key, f"line {event.start_mark.line + 1}: {cause}")

    def spend(self, count: int, depth: int) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise FileError(self.path, "", _TOO_DEEP)
        if self.count > MAX_YAML_VALUES:
            cause = f"holds more than the limit of {MAX_YAML_VALUES} values, with aliases expanded"
            raise FileError(self.path, "", cause)

    def value(self, event: Any, key: str, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, key, f"no finished anchor &{event.anchor} comes before")
            value, count, height = self.anchors[event.anchor]
            self.spend(count, depth + height)
            return value
        if event.tag is not None and event.tag not in _TAGS:
            raise self.error(event, key, f"the tag {event.tag} is not allowed")
        count, deepest, self.deepest = self.count, self.deepest, 0
        self.spend(1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self.mapping(key, depth)
        else:
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, child_key(key, len(value)), depth + 1))
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - count, self.deepest - depth)
        self.deepest = max(self.deepest, deepest)
        return value

    def mapping(self, key: str, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        last: Any = None
        event: Any
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not _is_scalar(event):
                raise self.error(event, key, "a key must be a plain word")
            name, at = event.value, child_key(key, event.value)
            # In braces, `mass: 9,58` is a mass of 9 and a key `58` without a value.
            if _DECIMALS.fullmatch(name) and _is_scalar(last):
                touching = event.start_mark.index == last.end_mark.index + 1
                if touching and NUMBER.fullmatch(last.value):
                    at = child_key(key, next(reversed(entries)))
                    raise self.error(event, at, decimal_comma(f"{last.value},{name}"))
            if name in entries:
                raise self.error(event, at, "this key is repeated")
            last = next(self.events)
            entries[name] = self.value(last, at, depth + 1)
        shared = entries.pop("<<", [])
        for source in shared if isinstance(shared, list) else [shared]:
            if not isinstance(source, dict):
                raise self.error(event, child_key(key, "<<"), "only mappings can be merged")
            entries = source | entries
        return entries


def _is_scalar(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent)


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or (event.tag or "").endswith(":str"):
        return text
    if NUMBER.fullmatch(text):
        return _integer(text) if text.lstrip("+-").isdigit() else float(text)
    return _WORDS.get(text.lower(), text)
