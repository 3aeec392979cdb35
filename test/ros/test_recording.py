"""The node's log, after a kill."""

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from visualization_msgs.msg import Marker, MarkerArray

from gusto_planner.cli import main
from gusto_planner.logs.flight_log import read_log
from gusto_planner.logs.reader import LogReader
from gusto_planner.ros.convert import messages, schemas


def test_a_killed_node_leaves_a_log_with_its_inputs_and_outputs(rig, fly):
    folder = rig.folder / "logs"
    robot = fly(record=str(folder))
    ball = Marker(type=Marker.SPHERE, ns="ball")
    messages.set_xyz(ball.scale, (0.2, 0.2, 0.2))
    messages.set_xyz(ball.pose.position, (2, 1.5, 0))
    astray = Marker(type=Marker.SPHERE, ns="astray", scale=ball.scale)
    astray.pose.position.x = float("nan")
    rig.publisher(MarkerArray, "obstacles").publish(MarkerArray(markers=[ball, astray]))
    robot.hear("input_rejected")
    robot.cruise()
    flown = robot.body.state[0]
    paths = list(folder.iterdir())
    rig.until(lambda: read_log(paths).tables["odom"][-1, 1] >= flown)
    robot.process.kill()

    log = read_log(paths)
    assert {"input_rejected", "accepted", "flying"} <= {notice.name for notice in log.notices}
    assert log.plans[-1].poses[-1, 0] > 3.99 and len(log.tables["wrench"]) > 10
    assert log.surroundings(log.duration)[1][-1].center.tolist() == [2, 1.5, 0]
    assert log.duration < robot.time - 99  # the clock began at 100 s
    assert any(entry.topic == "/obstacles" for entry in LogReader(paths))
    assert main(["report", folder, "-o", rig.folder / "page.html"]) == 0


def test_the_definition_of_a_message_class_is_that_of_ros():
    name, schema = schemas.describe(MarkerArray)
    known = get_typestore(Stores.ROS2_KILTED).fielddefs
    parsed = get_types_from_msg(schema.decode(), name.replace("/", "/msg/"))
    assert len(parsed) > 8 and all(known[kind][1] == fields for kind, (_, fields) in parsed.items())
