"""Machine code on disk, named by a digest of all that went into it.

Numba's own cache looks only at the date of a function's file, so it serves stale code when a
function or a constant in another file changes. It also fails where no folder can be written.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import tempfile
from functools import cache
from pathlib import Path

INSTALLED = Path(__file__).with_name("machine_code")
"""Filled by `colcon build`, and only ever read."""


def user_folder() -> Path:
    """Where new machine code goes."""
    if chosen := os.environ.get("GUSTO_KERNEL_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(caches, "gusto_planner", "kernels")


def has(name: str) -> bool:
    """Whether a file of that name is stored, though it may be damaged."""
    return any(os.path.isfile(folder / name) for folder in (INSTALLED, user_folder()))


def read(name: str) -> bytes | None:
    """What was stored under a name, if it is there and whole."""
    for folder in (INSTALLED, user_folder()):
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            checksum, payload = content[:32], content[32:]
            # A power cut can leave half a file, which must not be run.
            if hashlib.sha256(payload).digest() == checksum:
                return payload
    return None


def is_writable() -> bool:
    """Whether new machine code can be kept."""
    try:
        user_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(user_folder(), os.W_OK)


def write(name: str, payload: bytes) -> None:
    """Keep machine code, or warn if the folder does not allow it."""
    folder = user_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(hashlib.sha256(payload).digest() + payload)
        os.chmod(file.name, 0o644)
        os.replace(file.name, folder / name)
    except OSError as error:
        say_once(
            f"{folder}: {error.strerror}, so the kernels will be compiled again next time. "
            "Set GUSTO_KERNEL_CACHE to a folder that can be written."
        )


def announce_compiling() -> None:
    """Tell the user, once, why the start is slow."""
    say_once(
        "gusto_planner is compiling its kernels. This takes a minute or two, once; "
        f"they are kept in {user_folder()}"
    )


@cache
def say_once(text: str) -> None:
    """Log a warning, unless this process has logged the same one."""
    logging.getLogger("gusto_planner").warning(text)
