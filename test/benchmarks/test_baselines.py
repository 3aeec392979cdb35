"""Every baseline solves a small problem, and the benchmarks count only what the verifier passes."""

import shutil
from dataclasses import replace

import casadi
import numpy as np
import pytest

from benchmarks import cases, paper, scaling, speed
from benchmarks.nlp import _compiled_solver, nlp
from benchmarks.records import Record, asker, measure, ours, take_turns
from benchmarks.scp_baselines import SCVX, SCVX_BUFFERED, TRAJOPT, from_one_guess
from gusto_planner import Box, Cylinder, Sphere, World, load_scene, plan

RIVALS = {"trajopt": TRAJOPT, "scvx": SCVX, "scvx with buffers": SCVX_BUFFERED}
METHODS = {name: from_one_guess(rules, "straight", 40) for name, rules in RIVALS.items()}
METHODS |= {"fatrop": nlp("fatrop"), "ipopt": nlp("ipopt")}


def on_the_table(*obstacles):
    scene = load_scene("granite_table")
    world = World(obstacles, scene.world.keep_in)
    scene = replace(scene, world=world, final_time=80, time_weight=0.0)
    return scene.problem({"position": [0.5, 1.0]}, {"position": [3.0, 1.0], "yaw": 1.0})


@pytest.mark.parametrize("name", METHODS)
def test_each_baseline_finds_the_closed_form(name):
    problem = on_the_table()
    exact = 12 * ((problem.model.mass * 2.5) ** 2 + problem.model.inertia**2) / 80**3
    assert measure(problem, METHODS[name](problem)).cost == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("name", METHODS)
def test_each_baseline_goes_round_an_obstacle(name):
    problem = on_the_table(Sphere([1.7, 0.8], 0.25))
    least = plan(problem).cost
    assert least > 1.05 * plan(on_the_table()).cost
    assert measure(problem, METHODS[name](problem)).cost == pytest.approx(least, rel=0.02)


def test_the_nlp_takes_attitude_a_free_time_and_turned_shapes():
    obstacles = [
        Cylinder([1.5, 0.1, 0], 0.3, 3, [0.2, 0, 0, 1]),
        Box([3, -0.9, 0], [0.3, 0.6, 3], [0, 0, 0.3, 1]),
    ]
    scene = replace(load_scene("station"), world=World(obstacles))
    problem = scene.problem({}, {"position": [4.5, 0, 0], "orientation": [0.5, 0.5, 0.5, -0.5]})
    cost = measure(problem, nlp("fatrop")(problem)).cost
    assert cost == pytest.approx(plan(problem).cost, rel=0.02)


def test_openscvx_goes_round_an_obstacle():
    pytest.importorskip("openscvx")
    from benchmarks.openscvx_peer import method

    problem = on_the_table(Sphere([1.7, 0.8], 0.25))
    assert measure(problem, method(problem)).cost == pytest.approx(plan(problem).cost, rel=0.05)


def test_a_claim_of_success_is_not_believed():
    straight = plan(on_the_table())
    assert not measure(on_the_table(Sphere([1.7, 1.0], 0.2)), lambda: straight).solved


def test_what_a_method_cannot_express_is_no_failure():
    assert asker(nlp("ipopt"), cases.cars(1))(0) is None
    assert asker(ours(), cases.cars(1))(0).solved


def test_methods_take_turns_and_keep_their_quickest_round():
    clock = iter([5, 6, 7, 8, 1, 9, 9, 2])
    runs = take_turns([lambda _: Record(next(clock))] * 2, count=2, rounds=2)
    assert [[record.seconds for record in run] for run in runs] == [[1, 7], [6, 2]]


def test_a_method_whose_process_dies_is_left_out_with_the_reason(capsys):
    arguments = ["--methods", "ours", "openscvx", "--openscvx-python", "false"]
    speed.main(["table_90s", "--cases", "1", "--only", "methods", *arguments])
    tables = capsys.readouterr().out
    assert "| ours | 1/1" in tables and "openscvx is left out: exit code 1" in tables


@pytest.mark.parametrize("name", cases.SUITES)
def test_suites_are_seeded_and_start_free(name):
    for first, second in zip(cases.SUITES[name](2), cases.SUITES[name](3), strict=False):
        assert first.start.tolist() == second.start.tolist()
        start = first.start[None, first.model.states["position"]]
        assert first.world.distance(start)[0] > first.model.radius + first.clearance


def test_more_obstacles_leave_the_path_as_it_is():
    problem = cases.SUITES["table_90s"](1)[0]
    few, many = (scaling.among_obstacles(problem, count) for count in (10, 1000))
    assert len(many.world.obstacles) == 1000
    np.testing.assert_allclose(plan(few).cost, plan(many).cost, rtol=1e-4)


def test_the_commands_print_their_tables(capsys):
    speed.main(["table_90s", "--cases", "1", "--methods", "ours", "fatrop"])
    paper.main(["table_90s", "--cases", "1"])
    tables = capsys.readouterr().out
    for row in ("ours | 1/1", "fatrop | 1/1", "400 / 40 nodes | 1 and 1 of 1", "verification"):
        assert f"| {row}" in tables
    assert "| auto: SCP + shooting | 1/1 | 1/1 |" in tables
    assert "| TrajOpt |" in tables


@pytest.mark.skipif(not shutil.which("gcc"), reason="CasADi's jit needs gcc")
def test_a_compiled_peer_solves_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = casadi.SX.sym("x")
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = _compiled_solver("ipopt", {"x": x, "f": (x - 2) ** 2}, options)
    assert float(solver(x0=0)["x"]) == pytest.approx(2) and not any(tmp_path.iterdir())
    assert solver.get_function("nlp_f").class_name() == "External"
