"""Occupancy grids as map_server stores them: a YAML file and an image."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.files.disk import MEGABYTE, read_bytes
from gusto_planner.files.errors import FileError
from gusto_planner.files.fields import Field
from gusto_planner.world import OccupancyGrid
from gusto_planner.world.limits import MAX_GRID_CELLS

_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")
_UNKNOWN = -1


def read_grid(field: Field, dimension: int) -> OccupancyGrid:
    """An obstacle of type `grid`."""
    entries = field.record(("type", "file"), ("unknown", "threshold", "name"))
    unknown = (
        entries["unknown"].choice(("occupied", "free")) if "unknown" in entries else "occupied"
    )
    threshold = entries["threshold"].number() if "threshold" in entries else 50
    if not 1 <= threshold <= 100:
        raise field.error(f"must be a percentage from 1 to 100, got {threshold:g}", "threshold")
    path = entries["file"].path()
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise entries["file"].error("name the map's YAML file, which gives the scale of this image")
    file = Field.read(path)
    keys = file.record(
        ("image", "resolution", "origin", "occupied_thresh", "free_thresh"), ("negate", "mode")
    )
    x, y, yaw = keys["origin"].vector(3)
    return file.build(
        OccupancyGrid.from_occupancy,
        _occupancy(keys)[::-1],  # An image starts at its top row, and a grid at its lowest y.
        keys["resolution"].number(),
        (x, y),
        yaw,
        threshold=threshold,
        unknown=unknown,
        name=entries["name"].text() if "name" in entries else "",
    )


def _occupancy(keys: dict[str, Field]) -> np.ndarray:
    """Each pixel as 0 to 100, or -1 for unknown, by map_server's rules."""
    mode = keys["mode"].choice(("trinary", "scale", "raw")) if "mode" in keys else "trinary"
    free, occupied = keys["free_thresh"].number(), keys["occupied_thresh"].number()
    for key, value in (("free_thresh", free), ("occupied_thresh", occupied)):
        if not 0 <= value <= 1:
            raise keys[key].error(f"must be from 0 to 1, got {value:g}")
    if free > occupied:
        raise keys["free_thresh"].error(f"is above occupied_thresh, {occupied:g}")
    shade, opaque = _read_image(keys["image"].path())
    # The rules are applied to each of the 256 shades, and then looked up for each pixel.
    shades = np.arange(256)
    if mode == "raw":
        table = np.where(shades <= 100, shades, _UNKNOWN)
    else:
        negate = "negate" in keys and keys["negate"].flag()
        chance: Array = (shades if negate else 255 - shades) / 255
        scaled = np.rint(100 * (chance - free) / max(occupied - free, 1e-9))
        between = scaled if mode == "scale" else _UNKNOWN
        table = np.where(chance > occupied, 100, np.where(chance < free, 0, between))
    values = table.astype(np.int8)[shade]
    if opaque is not None:
        values[~opaque & (values < 100)] = _UNKNOWN
    return values


def _read_image(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean of each pixel's colours, from 0 to 255, and which pixels are opaque."""
    from PIL import Image

    data = io.BytesIO(read_bytes(path, 128 * MEGABYTE))
    too_large = FileError(path, "", f"has more than the limit of {MAX_GRID_CELLS} pixels")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(data, formats=_FORMATS)
        if image.width * image.height > MAX_GRID_CELLS:
            raise too_large
        if image.mode.startswith("I"):
            return (np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8), None
        if image.mode == "L" and "transparency" not in image.info:
            return np.asarray(image), None
        pixels = np.asarray(image.convert("RGBA"))
    except FileError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise FileError(path, "", "is no PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise FileError(path, "", f"the image is damaged: {error}") from None
    shade = (pixels[..., :3].sum(axis=-1, dtype=np.uint16) + 1) // 3
    return shade.astype(np.uint8), pixels[..., 3] == 255
