"""What the executive's parts know of the robot and its surroundings, and snapshots of that."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from gusto_planner.arrays import Array
from gusto_planner.control.body import capabilities
from gusto_planner.flight.commit import Gate
from gusto_planner.flight.fleet.member import Member
from gusto_planner.flight.loop import ControlLoop
from gusto_planner.flight.mapping import WorldModel
from gusto_planner.flight.monitors.reserve import Reserve
from gusto_planner.flight.perception import Perception
from gusto_planner.flight.ports import Ports
from gusto_planner.flight.reports import Journal
from gusto_planner.flight.seen_space import SeenSpace
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.snapshot import SIGMAS, Constraints, Snapshot
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Scene
from gusto_planner.sense.sight import Sight


@dataclass(eq=False)
class Context:
    """The parts of the autopilot that outlive any goal, each of which owns its own state."""

    scene: Scene
    loop: ControlLoop
    gate: Gate
    world: WorldModel
    ports: Ports
    member: Member
    perception: Perception
    journal: Journal = field(default_factory=Journal)
    reserve: Reserve = field(default_factory=Reserve)
    set_down: Array | None = None
    """Where the robot began to look ahead. The room round its body there need not be seen."""

    @property
    def sight(self) -> Sight:
        """What the depth sensors have seen."""
        return self.perception.sight

    @property
    def model(self) -> FreeFlyer:
        """The robot in its present flight mode."""
        return self.loop.model

    @property
    def settings(self) -> Settings:
        """The settings, as the user gave them."""
        return self.loop.settings

    @property
    def authority(self) -> float:
        """The share of the limits that new plans and backups use."""
        return min(self.settings.authority, self.reserve.cap)

    @property
    def propellant_left(self) -> float:
        """What the tank still holds, in N·s. It is infinite if the robot's file gives no tank."""
        drive = self.loop.drive
        return (drive.hardware.model.tank or math.inf) - (drive.spent - drive.filled)

    @property
    def version(self) -> object:
        """A value that differs whenever the map, the others' flights or the room needed change."""
        return self.world.current, self.member.obstacles, self.loop.uncertainty[0]

    def snapshot(self, now: float, constraints: Constraints | None = None) -> Snapshot:
        """A snapshot under some constraints, by default those that are in force."""
        constraints, settings = constraints or self.ports.in_force, self.settings
        if self.authority < settings.authority:
            settings = replace(settings, authority=self.authority)
        if sigma := self.loop.uncertainty[0]:
            # Plans add all of the doubt to the clearance, and checks hold the greater of the two.
            extra = min(SIGMAS * sigma, constraints.scene.clearance)
            settings = replace(settings, margin=settings.margin + extra)
        seen = self._seen(now, constraints) if settings.look_ahead else None
        surroundings = *self.world.current, *self.member.obstacles
        return Snapshot(constraints, self.model, settings, *surroundings, self.sight, seen, sigma)

    def _seen(self, now: float, constraints: Constraints) -> SeenSpace | None:
        if self.set_down is None:
            return None
        radius, clearance = capabilities(self.model).bounding_radius, constraints.scene.clearance
        told = self.world.told(now)
        return SeenSpace(
            self.sight, radius, clearance, self.set_down, told, constraints.departure, now
        )
