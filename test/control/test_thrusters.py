from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gusto_planner.arrays import ProblemError
from gusto_planner.control.thrusters import Allocator
from gusto_planner.files import load_robot
from gusto_planner.models import FreeFlyer2D
from gusto_planner.models.thrusters import ThrusterLayout

PLAIN = ThrusterLayout(
    [[x, y] for x in (0.1, -0.1) for y in (0.1, -0.1)] * 2,
    [[-1, 0], [-1, 0], [1, 0], [1, 0], [0, -1], [0, 1], [0, -1], [0, 1]],
    max_thrust=1.0,
)
WHEELED = replace(PLAIN, wheel_max_torque=0.5, wheel_inertia=0.03, wheel_max_speed=10.0)


def given(layout, command):
    return layout.matrix @ command.duty + [0, 0, command.wheel_torque]


def test_wrenches_are_met_with_the_least_gas_or_scaled_down():
    allocator, random = Allocator(PLAIN), np.random.default_rng(0)
    for wrench in random.normal(size=(100, 3)) * [1.2, 1.2, 0.15]:
        duty = allocator.allocate(0.0, wrench).duty
        system = {"A_eq": np.c_[PLAIN.matrix, -wrench], "b_eq": np.zeros(3), "bounds": (0, 1)}
        best = linprog([1] * 8 + [-1e4], **system).x
        assert PLAIN.matrix @ duty == pytest.approx(best[-1] * wrench, abs=1e-4)
        assert duty.sum() == pytest.approx(best[:8].sum(), abs=1e-3)
        assert 0 <= duty.min() <= duty.max() <= 1


def test_the_wheel_gives_the_torque_for_no_gas():
    command = Allocator(WHEELED).allocate(0.0, [0, 0, 0.1], 0.0)
    assert command.wheel_torque == pytest.approx(0.1)
    assert not command.duty.any()


def test_a_zero_wrench_does_nothing_even_with_a_fast_wheel():
    command = Allocator(WHEELED).allocate(0.0, [0, 0, 0], 9.0)
    assert not command.duty.any()
    assert command.wheel_torque == 0


def test_the_wheel_keeps_to_its_speed_and_is_unloaded():
    allocator, speeds = Allocator(WHEELED), []
    for tick in range(1500):
        wrench = [0.5, 0, 0.2 if tick < 400 else 0.0]
        command = allocator.allocate(0.02 * tick, wrench)
        assert given(WHEELED, command) == pytest.approx(wrench, abs=1e-4)
        speeds.append(command.wheel_speed)
    assert -10 <= min(speeds) < -9
    assert abs(speeds[-1]) < 2.7


def test_a_layout_that_cannot_give_a_wrench_gives_none_of_it():
    layout = ThrusterLayout([[0, 0]], [[1, 0]], 1.0)
    assert Allocator(layout).allocate(0.0, [0.5, 0, 0]).duty == pytest.approx([0.5], abs=1e-4)
    assert not Allocator(layout).allocate(0.0, [-0.5, 0, 0]).duty.any()


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"positions": [[0, 0, 0, 0]]}, "positions"),
        ({"directions": [[1, 0]]}, "directions"),
        ({"directions": np.zeros((8, 2))}, "directions[0]"),
        ({"max_thrust": 0}, "max_thrust"),
        ({"wheel_inertia": 0}, "wheel_inertia"),
    ],
)
def test_a_bad_layout_is_named(change, key):
    with pytest.raises(ProblemError) as raised:
        replace(WHEELED, **change)
    assert raised.value.key == key


@pytest.mark.parametrize("layout", [PLAIN, WHEELED], ids=["thrusters", "with a wheel"])
def test_a_goal_is_flown_on_valves(make_bench, make_scene, layout):
    limits = {"max_speed": 0.4, "max_angular_speed": 0.8, "max_force": 2, "max_torque": 0.4}
    scene = make_scene(model=FreeFlyer2D(mass=17, inertia=0.3, radius=0.2, **limits))
    bench = make_bench(scene=scene, thrusters=layout, noise=0.005, delay=0.04, mass_factor=1.1)
    bench.assert_arrives(bench.send([1, 0.5], [2.5]), 1, 0.5)
    assert bench.true.attitude == pytest.approx([2.5], abs=np.radians(2))


def test_a_minimum_pulse_saves_gas_in_a_hold(make_bench, make_scene):
    robot, gas = load_robot("freeflyer2"), []
    for min_duty in (0.0, 0.1):
        scene, hold = (
            make_scene(model=robot.model),
            {"hold_on_start": True, "min_pulse": 0.1 * min_duty},
        )
        bench = make_bench(scene=scene, thrusters=robot.thrusters, settings=hold, noise=0.001)
        bench.run(15)
        allocator = Allocator(robot.thrusters, min_duty)
        gas.append(sum(allocator.allocate(0, wrench).duty.sum() for wrench in bench.wrenches))
        assert np.abs(np.array(bench.states)[250:, :2]).max() < 0.004
    assert gas[1] < 0.6 * gas[0]
