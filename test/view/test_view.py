"""`gusto view` of files, in headless Chromium, and who may talk to its server."""

import http.client
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gusto_planner import Box, load_problem, plan
from gusto_planner.cli import main
from gusto_planner.files.shipped import shipped
from gusto_planner.result import Result, Status
from gusto_planner.view.canvas import Canvas
from gusto_planner.view.playback import PlanStory
from gusto_planner.view.server import start_server

viser = pytest.importorskip("viser")
HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def server():
    started = start_server(0, "test")
    yield started
    started.stop()


@pytest.fixture
def view():
    processes = []

    def start(*words):
        command = [sys.executable, "-m", "gusto_planner", "view", "--port", "0", "--no-browser"]
        with tempfile.NamedTemporaryFile(delete=False) as log:
            root = Path(__file__).parents[2]
            processes.append(subprocess.Popen([*command, *words], stdout=log, cwd=root))
        return Path(log.name).read_text

    yield start
    for process in processes:
        process.terminate()
        assert process.wait(60) == 0


def position(page):
    return [float(x) for x in re.search(r"position (.*?) m", page.status)[1].split(", ")]


def test_the_slider_moves_the_robot_of_a_log_and_its_messages_stay_text(
    page, view, make_bench, make_scene, tmp_path
):
    scene = make_scene(2, [Box([1, 1], [0.3, 0.3], name=HOSTILE)])
    bench = make_bench(scene=scene, settings={"record": tmp_path / "logs"})
    bench.assert_arrives(bench.send([2, 0]), 2)
    bench.send([1, 1])
    bench.run(0.5)
    bench.autopilot.close()

    address = page.open(view(tmp_path / "logs"))
    assert position(page) == [0, 0, 0] and "arrived" not in page.status
    knob = page.find("//*[@role='slider']").rect
    page.drag((knob["x"] + knob["width"] / 2, knob["y"] + knob["height"] / 2), 170, 0)
    page.until(lambda: HOSTILE in page.status)
    assert position(page) == pytest.approx([2, 0, 0], abs=0.02) and "arrived" in page.status
    assert not page.driver.find_elements("css selector", "#status img")
    fetched = page.driver.execute_script("return performance.getEntriesByType('resource')")
    assert [e["name"] for e in fetched if not e["name"].startswith((address, "blob:"))] == []


def ask(server, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.get_port(), timeout=60)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    connection.close()
    return response


def test_only_its_own_page_can_connect(server):
    own = f"127.0.0.1:{server.get_port()}"
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = 22 * "A" + "=="
    upgrade["Sec-WebSocket-Protocol"] = f"viser-v{viser.__version__}"
    assert ask(server, Origin=f"http://{own}", **upgrade).status == 101
    for origin in ("http://other.example", "http://127.0.0.1:1", "null", f"http://{own}.example"):
        assert ask(server, Origin=origin, **upgrade).status == 403
    assert ask(server, **upgrade).status == 403
    rebound = {"Host": "other.example", "Origin": "http://other.example"}
    assert ask(server, **rebound, **upgrade).status == 403 == ask(server, **rebound).status
    assert ask(server, "/?websocket=ws://other.example").status == 403
    assert "frame-ancestors 'none'" in ask(server).getheader("Content-Security-Policy")
    assert server.get_host() == "127.0.0.1"


@pytest.mark.parametrize("name", sorted(shipped("examples")))
def test_every_kind_of_world_and_vehicle_is_drawn(server, name):
    problem, canvas = load_problem(name), Canvas(server)
    is_planned = name in ("dubins", "moving_obstacle", "station_tour")
    story = PlanStory(problem, plan(problem) if is_planned else Result(status=Status.TIMEOUT))
    first, last = (story.draw(canvas, now, 0.02)[1] for now in (0.0, story.duration))
    assert (first != last) == is_planned
    assert len(canvas._groups["obstacles"]) == len(problem.world.obstacles)


def test_a_file_that_cannot_be_shown_is_named_before_any_server_starts(tmp_path, capsys):
    for name in ("odd.mcap", "odd.json"):
        (tmp_path / name).write_text("{}")
        assert main(["view", tmp_path / name]) == 2
        assert name in capsys.readouterr().err
