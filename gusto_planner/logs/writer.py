"""Writes one recording as MCAP files, within a bound on the disk that it takes."""

from __future__ import annotations

import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from mcap.writer import Writer

from gusto_planner.logs import cdr

PARTS = 8
"""A file is full at this share of the bound, so the oldest eighth goes at a time."""


class LogWriter:
    """Files `NAME_DATE_TIME_PART.mcap` in a folder. Its methods raise `OSError`. For one thread.

    The files of that form and `name`, from earlier recordings too, take at most `limit` bytes and
    one message: the oldest are deleted. No other file is touched.
    """

    def __init__(self, folder: Path, name: str, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._name = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:80] or "robot"
        self._began, self.part = time.time(), -1
        self._file: BinaryIO | None = None
        self._writer: Writer
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}

    @property
    def is_open(self) -> bool:
        """Whether there is a file with room for more."""
        return self._file is not None and self._file.tell() < self._limit // PARTS

    def open(self, parameters: dict[str, str]) -> None:
        """Finish the present file, and begin the next."""
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._make_room()
        while self._file is None:
            date = time.strftime("%Y%m%d_%H%M%S", time.gmtime(self._began))
            try:
                self._file = (self._folder / f"{self._name}_{date}_{self.part + 1}.mcap").open("xb")
            except FileExistsError:  # another recording began in the same second
                self._began += 1
        self.part += 1
        self._schemas, self._channels = {}, {}
        self._writer = Writer(self._file, chunk_size=min(1 << 20, self._limit // PARTS**2))
        self._writer.start("ros2", "gusto_planner")
        self._writer.add_metadata("parameters", parameters)

    def write(self, topic: str, kind: str, nanoseconds: int, data: bytes, schema: bytes) -> None:
        """Add a serialised message. An empty `schema` stands for that of `cdr`."""
        writer = self._writer
        if topic not in self._channels:
            if kind not in self._schemas:
                text = schema or cdr.schema(kind)
                self._schemas[kind] = writer.register_schema(cdr.schema_name(kind), "ros2msg", text)
            qos = {"offered_qos_profiles": ""}
            self._channels[topic] = writer.register_channel(topic, "cdr", self._schemas[kind], qos)
        writer.add_message(self._channels[topic], nanoseconds, data, nanoseconds)

    def flush(self) -> None:
        """Put all that has been written on the disk, where it outlasts a kill or a power cut."""
        if self._file is not None:
            self._writer.flush()
            self._file.flush()
            os.fsync(self._file.fileno())

    def close(self) -> None:
        """Finish the present file with its index."""
        if self._file is not None:
            self._writer.finish()
            self._file.close()
            self._file = None

    def abandon(self) -> None:
        """Leave the present file as it is, after a failure to write. An empty one is deleted."""
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()
            with suppress(OSError):
                if not os.path.getsize(file.name):
                    os.remove(file.name)

    def _make_room(self) -> None:
        ours = re.compile(rf"{self._name}_(\d{{8}}_\d{{6}})_(\d+)\.mcap")
        found = [match for name in os.listdir(self._folder) if (match := ours.fullmatch(name))]
        # A part ends a little beyond its share, with its last chunk and its index.
        used = self._limit // (PARTS - 2)
        for match in sorted(found, key=lambda match: (match[1], int(match[2])), reverse=True):
            path = self._folder / match[0]
            with suppress(FileNotFoundError):
                if (used := used + path.stat().st_size) > self._limit:
                    path.unlink()
