"""A world as seen from one direction, without perspective."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.transforms import Affine2D

from gusto_planner.arrays import Array, norms
from gusto_planner.plot import style
from gusto_planner.plot.geometry import CIRCLE, corners, facets, open_faces, silhouette
from gusto_planner.rotations import lifted
from gusto_planner.world import Box, Cylinder, Mesh, OccupancyGrid, PointCloud, Sphere, World

# Rows: right and up on the page.
ABOVE = np.array([[1.0, 0, 0], [0, 1, 0]])
SIDES = (np.array([[1.0, 0, 0], [0, 0, 1]]), np.array([[0.0, 1, 0], [0, 0, 1]]))
IN_ORBIT = (np.array([[0.0, 1, 0], [1, 0, 0]]), np.array([[0.0, 1, 0], [0, 0, 1]]))
"""An orbit's plane, with the track to the right and the planet below; and the view from above."""

_MOST_POINTS = 20_000
_MOST_TRIANGLES = 20_000
_MOST_CELLS = 800
_LIGHT = np.array([0.25, -0.45, 0.86])
_FLOOR_AND_WALLS = ("#dde3eb", "#e7ebf1", "#f4f6f9")


def oblique(azimuth: float, elevation: float) -> Array:
    """The screen of a viewer at these angles, in degrees."""
    a, e = np.radians([azimuth, elevation])
    up = [-np.sin(e) * np.cos(a), -np.sin(e) * np.sin(a), np.cos(e)]
    return np.array([[-np.sin(a), np.cos(a), 0.0], up])


def region(world: World, points: Array, size: float) -> Array:
    """The low and high corner of what is worth showing around `points`, for a robot of `size`."""
    low, high = lifted(points).min(axis=0), lifted(points).max(axis=0)
    span = float((high - low).max())
    near, far = max(1.5 * size, 0.04 * span, 1e-3), max(2 * span, 18 * size, 1.0)
    least = np.array([low - near, high + near])
    if world.bounds is None:
        return least
    around = np.clip(lifted(np.array(world.bounds)), low - far, high + far)
    return np.array([np.minimum(least[0], around[0]), np.maximum(least[1], around[1])])


class View:
    """Draws on `axes` what lies in the box `shown`, projected on the two rows of `screen`."""

    def __init__(self, axes: Any, screen: Array, world: World, shown: Array) -> None:
        self.axes, self.screen, self.world, self.shown = axes, screen, world, shown
        self.toward = np.cross(*screen)
        self.is_flat = bool(np.abs(self.toward).max() > 0.999)
        self.shapes = [
            item for item in world.obstacles if isinstance(item, (Box, Cylinder, Sphere))
        ]
        zones = lifted(world.keep_in) if len(world.keep_in) else np.empty((0, 2, 3))
        self.zones = zones[[self._overlaps(*zone) for zone in zones]] if len(zones) else zones
        self.span = float((shown[1] - shown[0]).max())
        self._frame()
        (self._draw_outline if self.is_flat else self._draw_cutaway)()
        for item in world.obstacles:
            if isinstance(item, OccupancyGrid):
                self._draw_grid(item)
            elif isinstance(item, PointCloud):
                self._draw_cloud(item)
            elif isinstance(item, Mesh):
                self._draw_mesh(item)
        still = [s for s in self.shapes if not s.moving and self._overlaps(*s.bounds)]
        self.solids(still, style.SOLID)
        self._still = still

    def hidden(self, points: Array) -> Any:
        """Which points lie behind a solid, by marching from each towards the viewer."""
        if self.is_flat or not self._still:
            return np.zeros(len(points), bool)
        solids, rays = World(self._still), points.copy()
        for _ in range(30):
            gap = solids.distance(rays, limit=self.span)
            rays += np.maximum(gap, 0)[:, None] * self.toward
        return gap < 1e-4 * self.span

    def project(self, points: Array) -> Array:
        """Where points fall on the page."""
        return lifted(points) @ self.screen.T

    def line(self, points: Array, **looks: Any) -> Any:
        """A line through points."""
        return self.axes.plot(*self.project(points).T, scalex=False, scaley=False, **looks)[0]

    def polygons(self, outlines: Any, **looks: Any) -> Any:
        """Draw polygons that are already projected."""
        return self.axes.add_collection(PolyCollection(outlines, **looks), autolim=False)

    def segments(self, ends: Any, **looks: Any) -> Any:
        """Draw line segments that are already projected."""
        return self.axes.add_collection(LineCollection(ends, **looks), autolim=False)

    def solids(self, shapes: list[Any], colour: str, alpha: float = 1.0) -> Any:
        """Boxes, cylinders and spheres: outlines when flat, else shaded from back to front."""
        edge = to_rgba(style.SOLID_EDGE if colour == style.SOLID else colour, alpha)
        if self.is_flat:
            fill = to_rgba(colour, alpha * (0.9 if self.world.dimension == 2 else 0.45))
            outlines = [silhouette(shape, self.screen) for shape in shapes]
            return self.polygons(outlines, facecolors=fill, edgecolors=edge, lw=0.7, zorder=2)
        outlines, fills, edges = [], [], []
        for shape in sorted(shapes, key=lambda shape: float(shape.center @ self.toward)):
            for outline, light in self._lit(shape):
                outlines.append(outline)
                fills.append((*_shade(colour, light), alpha))
                edges.append(edge if isinstance(shape, Box) else (*fills[-1][:3], alpha == 1))
            outlines.append(silhouette(shape, self.screen))
            fills.append((0, 0, 0, 0))
            edges.append(edge)
        return self.polygons(outlines, facecolors=fills, edgecolors=edges, lw=0.6, zorder=2)

    def _lit(self, shape: Any) -> list[tuple[Array, float]]:
        if isinstance(shape, Sphere):
            center, gleam = self.project(shape.center), 0.55 * self.screen @ _LIGHT
            return [
                (center + shape.radius * (share * gleam + (1 - share) * CIRCLE), 1.3 * share)
                for share in np.linspace(0, 0.85, 9)
            ]
        faces = [(at, out) for at, out in facets(shape) if out @ self.toward > 0]
        return [(self.project(at), float(out @ _LIGHT)) for at, out in faces]

    def _overlaps(self, low: Array, high: Array) -> bool:
        return bool(((lifted(low) <= self.shown[1]) & (lifted(high) >= self.shown[0])).all())

    def _frame(self) -> None:
        boxes = np.clip(self.zones, *self.shown)
        tight = len(boxes) and not self.is_flat
        page = self.project(
            np.concatenate([corners(*b) for b in (boxes if tight else [self.shown])])
        )
        margin = 0.03 * np.ptp(page, axis=0).max()
        self.axes.update_datalim([page.min(axis=0) - margin, page.max(axis=0) + margin])
        self.axes.margins(0)
        self.axes.set_aspect("equal", adjustable="datalim")
        if not self.is_flat:
            self.axes.set_axis_off()
            return
        right, up = ("xyz"[row.argmax()] for row in self.screen)
        self.axes.set(xlabel=f"{right} (m)", ylabel=f"{up} (m)")
        self.axes.locator_params(nbins=6)

    def include(self, points: Array) -> None:
        """Widen the picture to hold `points`."""
        page, margin = self.project(points), 0.05 * self.span
        self.axes.update_datalim([page.min(axis=0) - margin, page.max(axis=0) + margin])
        self.axes.autoscale_view()

    def _draw_outline(self) -> None:
        """The union's edge: every zone is stroked, and then every zone is filled over that."""
        if len(self.world.keep_in):
            self.axes.set_facecolor(style.WALL)
        boxes = [corners(*self.project(zone))[[0, 1, 3, 2]] for zone in self.zones]
        self.polygons(boxes, facecolors="none", edgecolors=style.MUTED, lw=2.6, zorder=0.1)
        self.polygons(boxes, facecolors="white", edgecolors="white", lw=0.5, zorder=0.2)

    def _draw_cutaway(self) -> None:
        """The floor and the far walls of the zones; without zones, a floor under what is shown."""
        zones = self.zones if len(self.zones) else self.shown[None]
        for axis in range(3) if len(self.zones) else [2]:
            faces = open_faces(zones, axis, int(self.toward[axis] < 0))
            colour = _FLOOR_AND_WALLS[axis]
            looks = {"facecolors": colour, "edgecolors": colour, "lw": 0.4}
            self.polygons([self.project(at) for at in faces], zorder=0.1 * (3 - axis), **looks)
        pairs = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
        wires = [self.project(corners(*z))[list(pair)] for z in self.zones for pair in pairs]
        self.segments(wires, colors="#9aa6b6", lw=0.6, zorder=0.5)
        step = _round(self.span / 9)
        foot = np.array([0.06, 0.13]) if self.screen[1, :2].min() < 0 else np.array([0.06, 0.05])
        for name, tip in zip("xyz", self.screen.T, strict=True):
            arrow = {"arrowstyle": "<-", "color": style.MUTED, "lw": 0.9, "shrinkB": 0}
            self.axes.annotate(
                name,
                foot,
                34 * tip,
                "axes fraction",
                "offset points",
                arrow,
                color=style.MUTED,
                ha="center",
                va="center",
            )
        _scale_bar(self.axes, step)

    def _draw_grid(self, grid: OccupancyGrid) -> None:
        if abs(self.toward[2]) < 0.1:
            return
        # Pool cells by their maximum, so that a thin wall survives in a large map.
        pool = -(-max(grid.occupied.shape) // _MOST_CELLS)
        cells: Any = np.pad(grid.occupied, [(0, -n % pool) for n in grid.occupied.shape])
        cells = cells.reshape(len(cells) // pool, pool, -1, pool).any(axis=(1, 3))
        floor = self.screen[:, 2] * self.shown[0, 2]
        to_page = Affine2D(np.vstack([np.column_stack([self.screen[:, :2], floor]), [0, 0, 1]]))
        to_world = Affine2D().scale(pool * grid.resolution).rotate(grid.yaw).translate(*grid.origin)
        rows, columns = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
        runs = zip(rows[::2], columns[::2], columns[1::2], strict=True)
        strips = [[(a, y), (b, y), (b, y + 1), (a, y + 1)] for y, a, b in runs]
        if strips:
            page = (to_world + to_page).transform(np.reshape(strips, (-1, 2))).reshape(-1, 4, 2)
            self.polygons(page, facecolors=style.SOLID, edgecolors=style.SOLID, lw=0.5, zorder=1)

    def _draw_cloud(self, cloud: PointCloud) -> None:
        points = lifted(cloud.points)
        points = points[((points >= self.shown[0]) & (points <= self.shown[1])).all(axis=1)]
        if len(points) > _MOST_POINTS:
            points = np.random.default_rng(0).choice(points, _MOST_POINTS, replace=False)
        size = float(np.clip(110 / np.sqrt(len(points) + 1), 1.2, 4))
        self.line(points, ls="", marker="o", ms=size, mew=0, color=style.SOLID_EDGE, alpha=0.6)

    def _draw_mesh(self, mesh: Mesh) -> None:
        """Seen through, since the robot may be inside it."""
        triangles = np.asarray(mesh.triangles)
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        largest = np.argsort(-norms(normals))[:_MOST_TRIANGLES]
        order = largest[np.argsort(triangles[largest].mean(axis=1) @ self.toward)]
        light = np.abs(normals[order] @ _LIGHT) / np.maximum(norms(normals[order]), 1e-300)
        fills = [(*_shade(style.SOLID, 1.4 * value - 0.5), 0.3) for value in light]
        edge = to_rgba(style.SOLID_EDGE, 0.35 if len(order) < 2000 else 0.0)
        page = self.project(triangles[order])
        self.polygons(page, facecolors=fills, edgecolors=edge, lw=0.4, zorder=1.5)


def _shade(colour: str, light: float) -> Array:
    """A colour from dark at `light` = -1 to pale at 1."""
    base = np.array(to_rgb(colour))
    return base + (1 - base) * 0.6 * light if light > 0 else base * (1 + 0.25 * light)


def _round(length: float) -> float:
    decade = 10.0 ** np.floor(np.log10(length))
    return float(decade * min((1, 2, 5, 10), key=lambda n: abs(n - length / decade)))


def _scale_bar(axes: Any, length: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    looks = {"frameon": False, "color": style.MUTED, "sep": 4}
    axes.add_artist(
        AnchoredSizeBar(axes.transData, length, f"{length:g} m", "lower right", **looks)
    )
