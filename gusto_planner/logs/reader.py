"""Reads the messages of MCAP files in order, as far as they are whole."""

from __future__ import annotations

import io
import mmap
import os
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Message, Schema
from mcap.stream_reader import breakup_chunk

from gusto_planner.files import FileError

_MAGIC = b"\x89MCAP0\r\n"
_FRAME = struct.Struct("<BQ")  # a record's opcode and length
_COMPRESSED_CHUNK = re.compile(rb"\x06.{36}(?:\x04\0\0\0zstd|\x03\0\0\0lz4)", re.DOTALL)
_LARGEST_CHUNK = 1 << 30
_PART = re.compile(r"(.*?)(?:_(\d+))?", re.DOTALL)

Source = str | os.PathLike[str]


class Entry(NamedTuple):
    """One message: its topic, its type as `package/Name`, when it was logged, and its CDR."""

    topic: str
    kind: str
    time: float
    data: bytes


def recordings(sources: Sequence[Source]) -> list[list[Path]]:
    """Files, and those of folders, as recordings: the parts of each in order, the newest last."""
    paths: list[Path] = []
    for source in map(Path, sources):
        found = list(source.glob("*.mcap")) if source.is_dir() else [source]
        if not found:
            hint = "; convert it with `ros2 bag convert`" if any(source.glob("*.db3")) else ""
            raise FileError(source, "", f"holds no .mcap file{hint}")
        paths += found
    groups: dict[Any, list[tuple[int, Path]]] = {}
    for path in dict.fromkeys(paths):
        if not path.is_file():
            raise FileError(path, "", "there is no such file")
        stem, part = _PART.fullmatch(path.stem).groups()  # type: ignore[union-attr]
        groups.setdefault((path.parent, stem), []).append((int(part or 0), path))
    ordered = [[path for _, path in sorted(parts)] for parts in groups.values()]
    return sorted(ordered, key=lambda parts: parts[-1].stat().st_mtime)


class LogReader:
    """The entries of one recording's files. `notes` and `damage` fill as they are read."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.notes: list[str] = []
        """What a kill leaves: a file that has no end."""
        self.damage: list[str] = []

    def __iter__(self) -> Iterator[Entry]:
        self.notes, self.damage = [], []
        for path in self.paths:
            try:
                with path.open("rb") as file:
                    if file.read(len(_MAGIC)) != _MAGIC:
                        cause = "is no MCAP log" if file.tell() else "is empty"
                        raise FileError(path, "", cause)
                    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                        yield from self._entries(path, data, _summary(file))
            except (OSError, FileError) as error:
                if isinstance(error, OSError):
                    error = FileError(path, "", f"cannot be read: {error.strerror}")
                if len(self.paths) == 1:
                    raise error from None
                self.damage.append(str(error))

    def _entries(self, path: Path, data: mmap.mmap, known: list[Any]) -> Iterator[Entry]:
        kinds: dict[int, str] = {}
        channels: dict[int, tuple[str, str]] = {}
        for records in self._records(path, data, known):
            for record in records:
                if isinstance(record, Message):
                    if channel := channels.get(record.channel_id):
                        yield Entry(*channel, record.log_time / 1e9, record.data)
                elif isinstance(record, Schema):
                    kinds[record.id] = record.name.replace("/msg/", "/")
                elif record.message_encoding == "cdr":
                    channels[record.id] = record.topic, kinds.get(record.schema_id, "")

    def _records(self, path: Path, data: mmap.mmap, known: list[Any]) -> Iterator[list[Any]]:
        """The schemas, channels and messages of each record. Damage is skipped to a sound chunk."""
        yield known
        at, faults = len(_MAGIC), []
        is_finished = data[-len(_MAGIC) :] == _MAGIC and len(data) > len(_MAGIC)
        while at + _FRAME.size <= len(data):
            opcode, length = _FRAME.unpack_from(data, at)
            end = at + _FRAME.size + length
            if opcode == Opcode.DATA_END and length == 4:
                break
            try:
                if end > len(data) or not opcode:
                    raise ValueError
                records = _parse(opcode, data[at + _FRAME.size : end])
            except Exception:  # the decompressors have no common class for damage
                following = _COMPRESSED_CHUNK.search(data, at + 1)
                if following or is_finished or (opcode and end <= len(data)):
                    faults.append(at)
                at = following.start() if following else len(data)
                continue
            yield records
            at = end
        if faults:
            places = f", and at {len(faults) - 1} more places" * (len(faults) > 1)
            cause = f"is damaged at byte {faults[0]:,}{places}; the rest was read"
            self.damage.append(str(FileError(path, "", cause)))
        if not is_finished:
            self.notes.append(f"{path}: was cut short, as by a kill; it was read to its end")


def _parse(opcode: int, body: bytes) -> list[Any]:
    stream = ReadDataStream(io.BytesIO(body))
    if opcode == Opcode.CHUNK:
        if (chunk := Chunk.read(stream)).uncompressed_size > _LARGEST_CHUNK:
            raise ValueError
        return breakup_chunk(chunk, validate_crc=True)
    if opcode == Opcode.MESSAGE:
        return [Message.read(stream, len(body))]
    kind: Any = {int(Opcode.SCHEMA): Schema, int(Opcode.CHANNEL): Channel}.get(opcode)
    return [kind.read(stream)] if kind else []


def _summary(file: Any) -> list[Any]:
    """The schemas and channels that a finished file repeats, in case their chunk is damaged."""
    with suppress(Exception):  # whatever is wrong with it, the data is read without
        file.seek(0)
        if summary := SeekingReader(file, record_size_limit=1 << 26).get_summary():
            return [*summary.schemas.values(), *summary.channels.values()]
    return []
