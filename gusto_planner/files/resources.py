"""The local file that a path or an address in another file stands for."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

_SEARCHED = (
    "ROS_PACKAGE_PATH",
    "GZ_SIM_RESOURCE_PATH",
    "IGN_GAZEBO_RESOURCE_PATH",
    "GAZEBO_MODEL_PATH",
    "GAZEBO_RESOURCE_PATH",
    "GZ_FILE_PATH",
    "SDF_PATH",
)


def locate(name: str, folder: Path) -> Path:
    """A path as typed in a file: relative to `folder`, from `~`, or with Windows' separators."""
    path = folder / Path(name).expanduser() if name.startswith("~/") else folder / name
    return path if is_file(path) else folder / name.replace("\\", "/")


def is_file(path: Path) -> bool:
    """Whether something other than a folder is at `path`, which may be no valid path at all."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


def resolve(reference: str, folder: Path, search: bool = False) -> Path:
    """A plain file or a folder, from a path or a `file://`, `package://` or `model://` address.

    With `search`, a path that is not in `folder` is looked for as a model is, which Gazebo does.
    Raises `ValueError` for any other address, and for a device or a pipe, which may never end.
    """
    scheme, mark, rest = reference.partition("://")
    if not mark:
        places = [locate(reference, folder)]
    elif scheme == "file":
        places = [locate(unquote(rest).removeprefix("localhost"), folder)]
    elif scheme in ("package", "model"):
        places = [root / unquote(rest) for root in _roots(folder)]
    else:
        raise ValueError(f"{reference[:200]} is no local file; nothing is downloaded")
    if search and scheme not in ("package", "model"):
        places += [root / (unquote(rest) if mark else reference) for root in _roots(folder)]
    for path in places:
        if os.path.isfile(path) or os.path.isdir(path):
            return path
    if scheme in ("package", "model") and mark:
        hint = "source its workspace, or put its package in a folder above this file"
        raise ValueError(f"there is no file {reference[:200]}; {hint}")
    raise ValueError(f"there is no file {places[0]}")


def _roots(folder: Path) -> Iterator[Path]:
    """The folders that may hold a package or a model: those round the file, then the sourced."""
    for above in (folder, *folder.absolute().parents):
        yield from (above, above / "models")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share")
    for name in _SEARCHED:
        yield from map(Path, filter(None, os.environ.get(name, "").split(os.pathsep)))
