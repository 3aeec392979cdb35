"""How the planner's time changes with a warm start, the nodes and the obstacles; where it goes."""

from __future__ import annotations

import signal
import tracemalloc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from types import FrameType

import numpy as np

import gusto_planner
from benchmarks.records import Record, figure, measure, milliseconds, now, ours, print_table
from gusto_planner import Box, Problem, Sphere, Trajectory, World, plan, prepare
from gusto_planner.models import FreeFlyer

Pair = tuple[Record, Record]

_PHASES = {
    "route": "route search",
    "guess": "the guess",
    "verify": "verification",
    "transcription": "linearisation",
    "shooting": "Newton steps",
    "subproblem": "convex subproblems",
    "diagnose": "checks of the start, the goal and the time",
}
"""By module. Time counts for the first of these that is on the stack."""
_SAMPLING, _REPEATS = 2e-4, 5
"""Seconds between samples. A plan lasts only a few, so each is repeated at other phases."""


def _timed(problem: Problem, **options: object) -> Record:
    return measure(problem, ours(**options)(problem))


def _pushed(problem: Problem, flight: Trajectory) -> tuple[Problem, Trajectory]:
    """A tenth into the flight, the robot is 2 cm off its path, on its roomiest side."""
    elapsed, at = flight.duration / 10, problem.model.states["position"]
    rest = flight.after(elapsed)
    start, size = rest.state[0].copy(), problem.model.dimension
    places = start[at] + 0.02 * np.vstack([np.eye(size), -np.eye(size)])
    start[at] = places[problem.world.distance(places).argmax()]
    span = np.maximum(np.array(problem.final_time) - elapsed, 0.0)
    return replace(problem, start=start, final_time=span), rest


def _crowded(problem: Problem, flight: Trajectory) -> tuple[Problem, Trajectory]:
    """Half way along, a new ball reaches 3 cm into the clearance, on the tighter side."""
    model, at = problem.model, problem.model.states["position"]
    state = flight.sample(flight.duration / 2)[0]
    heading = state[model.states["velocity"]]
    sides = np.linalg.qr(np.column_stack([heading, np.eye(model.dimension)]))[0].T[1:]
    sides = np.vstack([sides, -sides])
    side = sides[problem.world.distance(state[at] + 0.1 * sides).argmin()]
    ball = Sphere(state[at] + (model.radius + problem.clearance + 0.1 - 0.03) * side, 0.1)
    return replace(problem, world=problem.world.with_obstacles([ball])), flight


def _replans(problems: Sequence[Problem], change: Callable) -> list[Pair]:
    """A warm and a cold plan for each changed problem. The world is prepared for both."""
    pairs = []
    for problem in problems:
        if (flight := plan(problem).trajectory) is not None:
            changed, guess = change(problem, flight)
            pairs.append((_timed(changed, guess=guess), _timed(changed)))
    return pairs


def among_obstacles(problem: Problem, count: int) -> Problem:
    """The same trip in the open, with ten obstacles along the way and the rest far off it."""
    size, random = problem.model.dimension, np.random.default_rng(0)
    start = problem.start[problem.model.states["position"]]
    goal = plan(problem).trajectory.state[-1, problem.model.states["position"]]
    radius, span = problem.model.radius + problem.clearance, np.linalg.norm(goal - start)
    obstacles = []
    while len(obstacles) < count:
        direction = random.normal(size=size)
        off = random.uniform(0, span / 3) if len(obstacles) < 10 else span + random.uniform(10, 40)
        center = (
            start + random.uniform() * (goal - start) + off * direction / np.linalg.norm(direction)
        )
        box = Box(center, np.full(size, span / 15))
        if World([box]).distance(np.array([start, goal])).min() > radius + span / 20:
            obstacles.append(box)
    return replace(problem, world=World(obstacles))


def _allocated(problem: Problem, nodes: int) -> float:
    tracemalloc.start()
    try:
        plan(problem, nodes=nodes)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _row(label: str, pairs: Sequence[Pair], target: str) -> list[str]:
    both = [pair for pair in pairs if pair[0].solved and pair[1].solved]
    first, second = (milliseconds([pair[k] for pair in both]) for k in (0, 1))
    solved = [sum(pair[k].solved for pair in pairs) for k in (0, 1)]
    return [
        label,
        f"{solved[0]} and {solved[1]} of {len(pairs)}",
        f"{figure(first, '.1f')} ms",
        f"{figure(second, '.1f')} ms",
        figure(first / second, ".2f"),
        target,
    ]


def ratios(name: str, problems: Sequence[Problem], peak_memory: Callable[[int], float]) -> None:
    """Print the ratios of medians, over the problems that both sides solve.

    `peak_memory` gives the peak of a new process that plans with a number of nodes, in MB.
    """
    problems = [p for p in problems if isinstance(p.model, FreeFlyer) and plan(p).solved]
    if not problems:
        return
    for nodes in (40, 400):
        plan(problems[0], nodes=nodes)
    rows = [
        _row("replan / cold plan, robot pushed", _replans(problems, _pushed), ""),
        _row("replan / cold plan, new obstacle", _replans(problems, _crowded), ""),
        _row(
            "400 / 40 nodes", [(_timed(p, nodes=400), _timed(p, nodes=40)) for p in problems], "12"
        ),
    ]
    for label, memory in (
        ("arrays allocated", lambda nodes: _allocated(problems[0], nodes)),
        ("peak of the process", peak_memory),
    ):
        many, few = memory(400), memory(40)
        sizes = [f"{many:.1f} MB", f"{few:.1f} MB", f"{many / few:.2f}"]
        rows.append([f"400 / 40 nodes, {label}", "", *sizes, "12"])
    pairs = [tuple(_timed(among_obstacles(p, count)) for count in (1000, 10)) for p in problems]
    rows.append(_row("1,000 / 10 obstacles", pairs, "2"))
    headings = ["first / second", "solved", "first", "second", "ratio", "at most"]
    print_table(f"{name}: ratios", headings, rows)


def _phase(frame: FrameType | None, root: str) -> str:
    modules = set()
    while frame is not None:
        if (path := frame.f_code.co_filename).startswith(root):
            modules.update(Path(path[len(root) + 1 :]).with_suffix("").parts)
        frame = frame.f_back
    return next((phase for module, phase in _PHASES.items() if module in modules), "the rest")


def breakdown(name: str, problems: Sequence[Problem]) -> None:
    """Print where the time goes, from samples of the call stack."""
    root, spent, last = str(Path(gusto_planner.__file__).parent), Counter(), [0.0]

    def sample(_: int, frame: FrameType | None) -> None:
        # Signals wait for compiled code, so a sample stands for all the time since the last.
        if last[0]:
            elapsed, last[0] = now() - last[0], 0.0
            spent[_phase(frame, root)] += elapsed
            last[0] = now()

    before = signal.signal(signal.SIGALRM, sample)
    try:
        for repeat, problem in product(range(1, _REPEATS + 1), problems):
            prepare(problem)
            last[0] = now()
            signal.setitimer(signal.ITIMER_REAL, _SAMPLING * repeat / _REPEATS, _SAMPLING)
            plan(problem)
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    rows = [
        [phase, f"{1e3 * seconds / _REPEATS / len(problems):.2f}", f"{seconds / spent.total():.0%}"]
        for phase, seconds in spent.most_common()
    ]
    print_table(f"{name}: where a plan's time goes", ["phase", "mean ms", "share"], rows)
