"""The recorder's files, as `rosbags` reads them with ROS 2's own definitions."""

import errno
import os
import re
import threading
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gusto_planner import Autopilot, Constraint, ProblemError, load_problem
from gusto_planner.files.shipped import shipped
from gusto_planner.flight import recorder
from gusto_planner.flight.reports import Code, Level
from gusto_planner.logs import topics, values, writer
from gusto_planner.logs.flight_log import read_log
from gusto_planner.logs.reader import recordings

STATUS = (Path(__file__).parents[2] / "msg/Status.msg").read_text()
AT_REST = np.array([0.5, 0.5, 0, 0, 0, 0.0])


def read_with_rosbags(path):
    store, heard = get_typestore(Stores.ROS2_JAZZY), defaultdict(list)
    with Reader(path) as reader:
        for connection in reader.connections:
            for name, (_, fields) in get_types_from_msg(
                connection.msgdef.data, connection.msgtype
            ).items():
                store.fielddefs.get(name) or store.register({name: ([], fields)})
                assert store.fielddefs[name][1] == fields, name
        for connection, _, data in reader.messages():
            heard[connection.topic].append(store.deserialize_cdr(data, connection.msgtype))
    return heard


def test_an_independent_reader_finds_what_was_flown(recorded):
    rig, path = recorded
    heard = read_with_rosbags(path)
    wrenches = [(*vars(m.wrench.force).values(),)[:3] for m in heard["/wrench"]]
    assert wrenches == [tuple(w[:3]) for w in rig.wrenches if w is not None]
    assert [(m.name, m.message, m.finished) for m in heard["/status"]] == [
        (e.code, e.message, e.final) for e in rig.events
    ]
    assert heard["/odom"][200].pose.pose.position.x == pytest.approx(rig.states[200][0], abs=0.005)
    assert heard["/odom"][200].header.stamp.sec == 4
    assert [m.pose.position.x for m in heard["/goal_pose"]] == [1.2, 2.5]
    end = heard["/trajectory"][-1].points[-1].transforms[0].translation
    assert [end.x, end.y, end.z] == pytest.approx([2.5, 0, 0], abs=1e-3)
    assert (heard["/depth"][0].height, heard["/depth"][0].width) == (12, 16)
    assert heard["/diagnostics"][-1].status[0].level == 2
    assert min(m.data for m in heard["/clearance"]) == pytest.approx(0.07, abs=0.02)


def test_the_status_of_a_log_is_the_package_s_message(recorded):
    constants, fields = get_types_from_msg(STATUS, "a/msg/Status")["a/msg/Status"]
    assert {name.lower(): number for name, _, number in constants} == topics.STATUS_CODES
    logged = read_with_rosbags(recorded[1])["/status"][0]
    assert list(vars(logged))[: len(fields)] == [name for name, _ in fields]


def test_scans_thrusters_and_the_fleet_are_on_their_topics(tmp_path):
    autopilot = Autopilot("granite_table", record=tmp_path, hold_on_start=True, fleet="/fleet")
    layout = {"angle_min": -1, "angle_increment": 0.5, "range_min": 0.1, "range_max": 4}
    for now in (0.0, 0.1, 0.2):
        autopilot.observe(now, AT_REST)
        autopilot.observe_scan(now, [1.0, np.inf, 2.0], **layout)
        output = autopilot.tick(now)
    with pytest.raises(ProblemError):
        autopilot.observe(0.3, [1.0])
    autopilot.close()
    heard = read_with_rosbags(next(tmp_path.iterdir()))
    assert heard["/scan"][0].ranges.tolist() == [1, np.inf, 2] and heard["/scan"][0].angle_max == 0
    assert heard["/thrusters"][-1].data.tolist() == output.thrusters.tolist()
    assert heard["/wheel_torque"][-1].data == output.wheel_torque
    assert "robot" in heard["/fleet"][0].data


@pytest.mark.parametrize("name", sorted(shipped("examples").keys() - {"airplane", "dubins"}))
def test_every_kind_of_world_and_robot_is_kept_whole(name):
    problem = load_problem(name)
    kept = problem.world, problem.model, problem.constraints, problem.cost
    world, model, rules, cost = values.unpack(*values.pack(kept))
    points = np.random.default_rng(0).uniform(-4, 4, (200, model.dimension))
    assert (world.distance(points, 3.0) == problem.world.distance(points, 3.0)).all()
    assert (model, tuple(rules), cost) == kept[1:]


def test_a_log_builds_nothing_but_the_listed_classes():
    for text in (
        '{"$": "Popen"}',
        '{"$": "array", "type": "O", "shape": [1], "at": 0}',
        "[" * 9999,
    ):
        with pytest.raises(ProblemError):
            values.unpack(text, bytes(8))
    lost = []
    assert values.unpack(*values.pack([Constraint("mine", abs)]), lost) == [None]
    assert lost == ["Constraint"]


def test_the_disk_is_bounded_and_each_file_stands_alone(tmp_path):
    kept = [tmp_path / name for name in ("robot_best.mcap", "other_20200101_000000_0.mcap")]
    for path in [*kept, old := tmp_path / "robot_20200101_000000_0.mcap"]:
        path.write_bytes(bytes(300_000))
    autopilot = Autopilot("granite_table", record=tmp_path, record_megabytes=1)
    random, sizes = np.random.default_rng(0), []
    for tick in range(200):
        autopilot.observe(tick / 50, AT_REST)
        autopilot.receive(tick / 50, random.bytes(5000).hex())
        autopilot.tick(tick / 50)
        sizes.append(sum(path.stat().st_size for path in tmp_path.glob("robot_2*")))
    autopilot.close()
    assert 0.6 * 2**20 < max(sizes) <= 2**20
    assert all(path.exists() for path in kept) and not old.exists()
    parts = recordings([tmp_path])[-1]
    assert not re.search(r"_0$", parts[0].stem)
    assert read_log(parts[-2:-1]).setup.robot.model == autopilot.model


def test_a_full_disk_is_a_warning_and_recording_goes_on_after_it(make_bench, tmp_path, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    bench = make_bench(settings={"record": tmp_path})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer.os, "fsync", full)
        assert bench.finish(bench.send([0.5, 0])).code is Code.ARRIVED
    health = bench.autopilot.health(bench.now)
    assert health.level is Level.WARN and "no space left" in health.message
    assert caplog.text.count("not being recorded") == 1
    bench.autopilot.recorder._retry_at = 0.0
    bench.run(1.1)
    assert bench.autopilot.health(bench.now).level is Level.OK
    assert len(read_log(recordings([tmp_path])[-1]).tables["wrench"]) > 50


def test_no_tick_waits_for_a_disk_that_hangs_and_the_queue_is_bounded(tmp_path, monkeypatch):
    hanging, released = threading.Event(), threading.Event()
    monkeypatch.setattr(writer.os, "fsync", lambda _: (hanging.set(), released.wait(60)))
    monkeypatch.setattr(recorder, "_MOST_WAITING", 100_000)
    autopilot = Autopilot("granite_table", record=tmp_path, threads=True)
    autopilot.observe(0.0, AT_REST)
    assert hanging.wait(60)
    for tick in range(500):
        autopilot.observe(tick / 50, AT_REST)
        autopilot.tick(tick / 50)
    assert "too slow" in autopilot.health(10).message and not released.is_set()
    released.set()
    autopilot.close()
    autopilot.recorder._thread.join(60)
    log = read_log(list(tmp_path.iterdir()))
    assert len(log.tables["odom"]) < 50
    assert any("entries were lost" in notice.message for notice in log.notices)
