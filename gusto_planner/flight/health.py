"""The diagnostic summary: the gravest of what each monitor has to say."""

from __future__ import annotations

from collections.abc import Iterator

from gusto_planner.arrays import printable
from gusto_planner.flight.context import Context
from gusto_planner.flight.core import Core
from gusto_planner.flight.monitors.progress import NOTICEABLE
from gusto_planner.flight.reports import Code, Health, Level

_OVERPOWERED = (
    "the robot speeds up against its thrust; check the table's level, tethers and air flow, and"
    " for a thruster that is stuck open"
)


def summarise(now: float, context: Context, core: Core) -> Health:
    """The robot's health. Of findings that are as grave, the one that comes first is given."""
    phase, peers = core.phase(now), context.member.peers
    findings = [
        *(each for each in _findings(now, context, core) if each[1]),
        (Level.OK, str(phase)),
    ]
    level, message = max(findings, key=lambda finding: finding[0])
    values = context.loop.figures(now) | core.upkeep.figures() | context.journal.counts
    if context.member.joined:
        heard = len(peers.live)
        values |= {
            "fleet_heard": heard,
            "fleet_silent": len(peers.heard) - heard,
            "fleet_lag": peers.lag,
        }
    return Health(level, printable(message), phase, values)


def _findings(now: float, context: Context, core: Core) -> Iterator[tuple[Level, str]]:
    loop, running = context.loop, core.executive.missions.running
    if fault := loop.fault(now):
        is_starting = fault.code is Code.NO_ODOMETRY and not loop.has_heard
        yield Level.WARN if is_starting else Level.ERROR, fault.message
    yield Level.ERROR, _OVERPOWERED if loop.is_overpowered(now) else ""
    yield Level.ERROR, core.error(now)
    yield Level.ERROR, core.reflexes.danger
    yield Level.ERROR if running else Level.WARN, core.executive.pacer.fault(now)
    if running is not None and running.retry.failure:
        yield Level.WARN, f"blocked: {running.retry.failure}"
    if (newest := core.executive.missions.newest) and newest.headway.stalled > NOTICEABLE:
        yield Level.WARN, newest.why_stalled("")
    yield from core.upkeep.findings()
    yield Level.WARN, "; ".join(context.member.peers.faults)
    yield from ((Level.WARN, fault) for fault in context.sight.warnings(now))
    if running is not None and running.standoff is not None:
        yield Level.OK, running.standoff.cause
