"""The approach monitor: whether the robot keeps to a port's corridor."""

from __future__ import annotations

from gusto_planner.control.body import Motion
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.plan import Prefix, Stage


def check_approach(now: float, prefix: Prefix, robot: Motion) -> str:
    """Why a final approach must be called off, or nothing."""
    plan, berth = prefix.plan, prefix.plan.berth
    if berth is None or berth.approach is None or berth.holds(robot.position, now):
        return ""
    is_approaching = prefix.progress(now)[0] > plan.start_of(Stage.FINAL_APPROACH)
    if is_approaching and berth.holds(prefix.flight.sample(now)[0].position, now, 1e-3):
        return "outside the approach cone: beginning again"
    return ""


def berthed(now: float, prefix: Prefix, berth: Berth) -> Motion:
    """The motion of a robot at a berth. Where that leaves the attitude free, it is the flight's."""
    there = berth.motion(now)
    if berth.attitude is not None:
        return there
    flown = prefix.flight.sample(now)[0]
    return there._replace(attitude=flown.attitude, spin=flown.spin)
