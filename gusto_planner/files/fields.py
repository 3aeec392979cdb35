"""A value in a document, which knows its file and its key and so can say what is wrong with it."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gusto_planner.arrays import ProblemError
from gusto_planner.files.errors import FileError, child_key, decimal_comma, suggest
from gusto_planner.files.resources import is_file, locate, resolve
from gusto_planner.files.syntax import MAX_BYTES, NUMBER, read_document

FORMAT_VERSION = 1
LARGEST = 1e15

_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}

T = TypeVar("T")


@dataclass(frozen=True)
class Field:
    """`value` at `key` in `file`. Paths in it are relative to `folder`."""

    value: Any
    key: str = ""
    file: str = ""
    folder: Path = Path()

    @classmethod
    def read(cls, path: Path, limit: int = MAX_BYTES, jsoncpp: bool = False) -> Field:
        """The whole of a YAML or JSON file."""
        return cls(read_document(path, limit, jsoncpp), "", str(path), path.absolute().parent)

    def error(self, cause: str, below: str = "") -> FileError:
        """An error here, or at the key `below` here."""
        return FileError(self.file, child_key(self.key, below), cause)

    def expected(self, what: str, hint: str = "") -> FileError:
        """The error for a value of the wrong kind."""
        found = "nothing" if self.value is None else reprlib.repr(self.value)
        return self.error(f"expected {what}, got {found}" + (f"; {hint}" if hint else ""))

    def build(self, make: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
        """Call `make`, and place any complaint of its at this key."""
        try:
            return make(*arguments, **keywords)
        except FileError:
            raise
        except ProblemError as error:
            raise self.error(error.cause, error.key) from None

    def holding(self, value: Any) -> Field:
        """This place with another value."""
        return Field(value, self.key, self.file, self.folder)

    def _child(self, name: str | int, value: Any) -> Field:
        return Field(value, child_key(self.key, name), self.file, self.folder)

    def entries(self, allowed: Collection[str] | None = None) -> dict[str, Field]:
        """The entries of a mapping, which has only `allowed` keys."""
        if not isinstance(self.value, Mapping):
            raise self.expected("keys with values")
        entries = {str(name): self._child(str(name), item) for name, item in self.value.items()}
        for name, entry in entries.items():
            if allowed is not None and name not in allowed:
                glued = ":" in name and entry.value is None
                hint = "put a space after the colon" if glued else suggest(name, allowed)
                raise self.error(f"unknown key; {hint}", name[:80])
        return entries

    def require(self, entries: Collection[str], *names: str) -> None:
        """Refuse `entries` that lack one of `names`."""
        if missing := [name for name in names if name not in entries]:
            others = f" (as well as {', '.join(missing[1:])})" if missing[1:] else ""
            raise self.error(f"is missing{others}", missing[0])

    def record(self, required: Iterable[str], optional: Iterable[str] = ()) -> dict[str, Field]:
        """The entries of a mapping that has every `required` key, and no unknown one."""
        entries = self.entries([*required, *optional])
        self.require(entries, *required)
        return entries

    def typed(self, types: Collection[str]) -> str:
        """Which of `types` the `type` entry of a mapping names."""
        entries = self.entries()
        for name in entries:
            if "type" not in entries and (hint := suggest(name, ["type"])).endswith("?"):
                raise self.error(f"unknown key; {hint}", name)
        if "type" not in entries:
            raise self.error(f"is missing; expected one of {', '.join(types)}", "type")
        return entries["type"].choice(types)

    def items(self, limit: float = math.inf) -> list[Field]:
        """The items of a list, at most `limit`. A key with nothing after it is an empty list."""
        if self.value is not None and not self.is_list:
            raise self.expected("a list")
        values = () if self.value is None else self.value
        if len(values) > limit:
            raise self.error(f"has {len(values):,} items; the limit is {limit:,}")
        return [self._child(i, item) for i, item in enumerate(values)]

    @property
    def is_list(self) -> bool:
        """Whether the value is a list, or what a Python caller may use for one."""
        return isinstance(self.value, (list, tuple)) or getattr(self.value, "ndim", 0) > 0

    def number(self) -> float:
        """One finite number, which may be in quotes."""
        value = self.value
        if isinstance(value, str):
            value = value.strip()
            if re.fullmatch(r"[-+]?[0-9.]*,[0-9][0-9,.]*([eE][-+]?[0-9]+)?", value):
                raise self.error(decimal_comma(value[:40]))
            if re.fullmatch(r"[-+]?\.?(nan|inf|infinity)", value, re.IGNORECASE):
                raise self.error(f"must be a finite number, got {value}")
            if not NUMBER.fullmatch(value):
                hint = "write it in SI units and radians, with no unit or formula"
                raise self.expected("a number", hint if re.search("[0-9]|pi", value) else "")
        elif isinstance(value, (bool, np.bool_)) or not isinstance(value, Real):
            raise self.expected("a number", self._comma_hint(1))
        number = float(value)
        if not math.isfinite(number):
            raise self.error(f"must be a finite number, got {str(number).replace('nan', 'NaN')}")
        if abs(number) > LARGEST:
            raise self.error(f"{number:g} is beyond the limit of {LARGEST:g}")
        return number

    def vector(self, size: int) -> list[float]:
        """A list of `size` numbers. A bare number counts as a list of one."""
        if size == 1 and not self.is_list:
            return [self.number()]
        what = f"{size} numbers" if size > 1 else "1 number"
        if not self.is_list:
            raise self.expected(f"a list of {what} in square brackets")
        numbers = [item.number() for item in self.items()]
        if len(numbers) != size:
            hint = self._comma_hint(size)
            raise self.error(f"expected {what}, got {len(numbers)}" + (f"; {hint}" if hint else ""))
        return numbers

    def matrix(self, size: int) -> Any:
        """A square matrix as a list of rows, or its diagonal as a list of numbers."""
        if self.is_list and any(item.is_list for item in self.items()):
            if len(self.value) != size:
                raise self.error(f"expected {size} rows, got {len(self.value)}")
            return [row.vector(size) for row in self.items()]
        return self.vector(size)

    def _comma_hint(self, size: int) -> str:
        """A hint for a list that is too long: in brackets, the decimal comma of `0,5` makes two."""
        if not self.is_list or len(self.value) <= size:
            return ""
        split = sum(type(a) is int and type(b) is int and b >= 0 for a, b in pairwise(self.value))
        likely = split >= len(self.value) - size
        return "if one has a decimal comma, as in 0,5, write 0.5" if likely else ""

    def text(self) -> str:
        """A word or a name."""
        if not isinstance(self.value, (str, int, float, Path)):
            raise self.expected("text")
        return str(self.value).strip()

    def choice(self, choices: Collection[str]) -> str:
        """One of `choices`, which may be typed in capitals."""
        word = self.text()
        for spelling in (word, word.lower()):
            if spelling in choices:
                return spelling
        raise self.error(f"{word[:80]!r} is unknown; {suggest(word, choices)}")

    def flag(self) -> bool:
        """The field's value as true or false."""
        if (flag := _FLAGS.get(str(self.value).strip().lower())) is None:
            raise self.expected("true or false")
        return flag

    def path(self) -> Path:
        """The path of a file that exists."""
        path = locate(self.text(), self.folder)
        if not is_file(path):
            raise self.error(f"there is no file {path}")
        return path

    def resource(self) -> Path:
        """The file that is named, by a path or a `file://`, `package://` or `model://` URI."""
        try:
            return resolve(self.text(), self.folder)
        except FileError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    def check_version(self) -> None:
        """Refuse a document in a format that is newer than this release."""
        if (entry := self.entries().get("format_version")) is None:
            return
        version = entry.number()
        if version < 1 or not version.is_integer():
            raise entry.expected("a whole number from 1 up")
        if version > FORMAT_VERSION:
            known = f"this release reads up to version {FORMAT_VERSION}"
            raise entry.error(f"the file is version {version:g}, but {known}; update gusto_planner")
