"""Build ahead of time what plans in one scene share, so that the first is as quick as the rest."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gusto_planner.compiled import is_on_demand, load_kernels
from gusto_planner.models import FreeFlyer
from gusto_planner.models.actuated import ByMagnitude, actuated
from gusto_planner.options import Options
from gusto_planner.planning.planner import plan
from gusto_planner.problem import PROPELLANT, Problem, Scene
from gusto_planner.search.guess.legs import leg_targets
from gusto_planner.search.guess.transfers import on_safe_sides
from gusto_planner.search.guess.ways import route_radii
from gusto_planner.search.route import prepare_routes
from gusto_planner.system import System
from gusto_planner.trajectory import Trajectory
from gusto_planner.transcribe.blocks import independent_blocks, whole
from gusto_planner.transcribe.bounds import limit_table
from gusto_planner.transcribe.scales import scale_layout
from gusto_planner.transcribe.stage import clocks_for, compiled_stage
from gusto_planner.verify.verdict import fly, measures


def prepare(scene: Scene) -> None:
    """Differentiate the scene's model and map its world's routes, as `plan` does if need be."""
    load_kernels()
    shortest, longest = scene.final_time
    legs = len(leg_targets(scene)) if isinstance(scene, Problem) else 1
    if isinstance(scene, Problem) and all(stop.get("dwell") for stop in scene.waypoints):
        legs -= len(scene.waypoints)  # each is planned on its own
    clocks = clocks_for(legs, legs > 1 or shortest < longest)
    walled = on_safe_sides(scene) if isinstance(scene, Problem) else None
    _prepare_system(System.of(scene), System.planned(walled or scene), clocks)
    state = scene.problem({}, {}).start
    for world in (scene.world, scene.world.still()):
        _ = world.geometry, world.bounds, world.turns  # each is built when first asked for
    prepare_routes(scene.world.still(), route_radii(scene, state)[1] + scene.clearance)


def _thrust_matters(model: FreeFlyer, system: System) -> bool:
    """Whether plans are often made in thrusts. For a stronger layout, the rare one takes longer."""
    weak = model.wrenches is not None and model.wrenches.force_range[0] < 0.99 * model.max_force
    return weak or system.cost.minimize == PROPELLANT


def _differentiate(system: System, clocks: int) -> None:
    lead, *others = independent_blocks(system)
    # A free time seldom ties the blocks together, and a command does not get ready for that.
    tied = whole(system.model) if clocks and not is_on_demand() else lead
    timed = [(block, clocks) for block in {lead, tied}]
    if isinstance(system.model, ByMagnitude) and others:
        timed = [(lead, clocks), (lead, 0)]
    for block, own_clocks in timed + [(block, 0) for block in others]:
        stage = compiled_stage(system, block, own_clocks, Options.discretization)
        _ = stage.linear or stage.second  # built when first asked for
        scale_layout(system, block)
        limit_table(block, stage)


@lru_cache(maxsize=64)
def _prepare_system(promised: System, system: System, clocks: int) -> None:
    model = system.model
    measures(promised)
    if system.cost.minimize != PROPELLANT:
        _differentiate(system, clocks)
    if isinstance(model, FreeFlyer) and _thrust_matters(model, system):
        _differentiate(System(actuated(model), system.cost, system.rules), clocks)
    # The flight below may be refused by the rules, so the verifier's functions are built here.
    state, control = (
        Scene(model=model, final_time=1).problem({}, {}).start,
        np.zeros(model.control_size),
    )
    instant = Trajectory(model, np.zeros(2), np.array([state] * 2), np.array([control] * 2))
    instant.sample(0.0)
    fly(model, state, instant)
    if isinstance(model, FreeFlyer):
        # A small flight runs each library's own first-call set-up.
        final_time = 10 * np.sqrt(model.mass / model.max_force) + 2 / model.max_speed
        span = (0.5 * final_time, final_time) if clocks else final_time
        scene = Scene(model=model, final_time=span, cost=system.cost, constraints=promised.rules)
        plan(scene.problem({}, {"position": np.eye(model.dimension)[0]}), time_limit=0.5)
    else:  # Only the searches of other vehicles need these, which take long to import.
        import scipy.linalg
        import scipy.spatial  # noqa: F401
