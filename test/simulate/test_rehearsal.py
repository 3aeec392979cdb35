"""`gusto simulate`: its judge, its files, and the places where it runs."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from gusto_planner import ProblemError, rehearse
from gusto_planner.cli import main
from gusto_planner.files import load_setup
from gusto_planner.simulate.dispersions import open_dispersions, read_dispersions
from gusto_planner.simulate.faults import FAULTS, settings_of
from gusto_planner.simulate.staging import stage
from gusto_planner.simulate.summary import upper_bound
from gusto_planner.simulate.trial import fly

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/simulate.md").read_text()
HOSTILE = "<script>post</script>"
LIMITS = {"max_speed": 0.5, "max_angular_speed": 0.8, "max_force": 2, "max_torque": 0.1}
SCENE = {
    "model": "freeflyer_2d",
    "robot": {"mass": 8, "inertia": 0.12, "radius": 0.2, **LIMITS},
    "clearance": 0.05,
    "world": {
        "keep_in": [{"min": [-1, -2], "max": [4, 2]}],
        "obstacles": [{"type": "sphere", "name": HOSTILE, "center": [1.2, 0.05], "radius": 0.2}],
    },
    "start": {"position": [0, 0]},
    "goal": {"position": [2.5, 0], "yaw": 1},
}
QUICK = {"period": 0.05, "hold": 0.5}


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    Path("my scene.json").write_text(json.dumps(SCENE))
    Path("quick.json").write_text(json.dumps(QUICK))
    return "my scene.json"


def runs(folder):
    lines = Path(folder, "runs.jsonl").read_text().splitlines()[1:]
    return {run["seed"]: run for run in map(json.loads, lines)}


def one(scene, seed=0, **dispersions):
    setup = load_setup(scene)
    return fly(setup, read_dispersions(open_dispersions(QUICK | dispersions), setup, {}), seed)


def test_a_contact_counts_and_its_command_repeats_it_with_a_log(scene, capsys):
    words = ["simulate", scene, "-d", "quick.json", "-p", "scene_obstacles:=false", "--jobs", "1"]
    assert main([*words, "--runs", "2", "--seed", "7", "--out", "blind"]) == 1
    summary, page = json.loads(Path("blind/summary.json").read_text()), Path("blind/report.html")
    assert (summary["runs"], summary["arrived"], summary["contacts"]) == (2, 0, 2)
    worst = summary["worst"][0]
    assert worst["clearance"] == pytest.approx(-0.35, abs=0.02) and HOSTILE in worst["cause"]
    assert "&lt;script&gt;post" in page.read_text() and "<script" not in page.read_text()
    assert worst["command"] in capsys.readouterr().out

    assert main(shlex.split(worst["command"])[1:]) == 1
    again = Path(f"blind/run_{worst['seed']}")
    assert runs(again) == {worst["seed"]: runs("blind")[worst["seed"]]}
    assert main(["replay", again / f"logs/run_{worst['seed']}"]) == 0


def test_an_arrival_is_judged_on_the_true_state(scene):
    run = one(scene)
    assert run["outcome"] == "arrived" and run["distance"] < 0.02 and run["clearance"] > 0.05
    # Out to the top speed and back to rest takes twice the momentum, and the bend a little more.
    assert 6 < run["gas"] < 16 and 6 < run["seconds"] < 15
    assert one(scene, require={"distance": 1e-5})["outcome"] == "off_target"
    assert one(scene, timeout=2)["outcome"] == "timed_out"
    assert one(scene, goals=[[1.2, 0]])["outcome"] == "goal_in_collision"


def test_a_problem_s_own_waypoints_are_flown():
    visit = {"position": [0.3, 1.2], "dwell": 1, "look_at": [1.2, 0]}
    Path("tour.json").write_text(json.dumps(SCENE | {"waypoints": [visit]}))
    run = one("tour.json")
    assert run["outcome"] == "arrived" and max(y for _, y in run["paths"][0]) > 1.18


def test_the_bounds_are_clopper_and_pearson_s():
    assert upper_bound(0, 100) == pytest.approx(1 - 0.05**0.01)
    assert upper_bound(1, 2) == pytest.approx(0.95**0.5) and upper_bound(3, 3) == 1


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_in_the_manual_and_changes_the_run(scene, name):
    row = re.search(rf"^\| `{name}` \|(.*?)\|", MANUAL, re.MULTILINE)[1]
    assert dict(re.findall(r"`(\w+)` (-?[\d.]+)", row)) == {
        key: f"{value:g}" for key, value in settings_of(name).items()
    }
    needs = {"depth": {"parameters": {"look_ahead": True}, "camera": {"width": 30, "height": 3}}}
    scene = "granite_table" if name.startswith("thruster") else scene
    needs["link"] = {"fleet": {"robots": 2}}
    shared = needs.get(name.partition("_")[0], {}) | {"timeout": 6, "robot": {"noise": 0.001}}
    sound, faulty = (
        one(scene, faults=[{"type": name, "at": 1, "chance": chance}], **shared)
        for chance in (0, 1)
    )
    assert not sound.pop("faults") and faulty.pop("faults")[0].startswith(f"{name} at 3.")
    assert sound != faulty


def test_a_goal_that_a_fault_ends_is_sent_again_if_asked(scene):
    faults = [{"type": "odometry_loss", "progress": 0.8, "seconds": 0.7}]
    assert one(scene, faults=faults)["outcome"] == "odometry_lost"
    again = one(scene, faults=faults, resend=1)
    assert again["outcome"] == "arrived" and again["alarms"]["odometry_lost"] == 1


def test_it_goes_on_after_ctrl_c_and_any_number_of_processes_agree(scene):
    words = ["simulate", scene, "-d", "quick.json", "--runs", "12"]
    command = [sys.executable, "-m", "gusto_planner", *words, "--jobs", "2", "--out", "two"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    ledger = Path("two/runs.jsonl")
    while process.poll() is None and not (ledger.exists() and b"seed" in ledger.read_bytes()):
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=90)[1]
    assert process.returncode == 130 and "goes on" in said and "Traceback" not in said
    first = ledger.read_text()
    ledger.write_text(f'{first}\n{{"seed":11,"outc')  # as a kill leaves it
    assert main([*words, "--jobs", "1", "--out", "two"]) == 0
    assert ledger.read_text().startswith(first) and ledger.read_text().count('"outcome"') == 12
    seed, run = next((r["seed"], r) for r in map(json.loads, first.splitlines()[1:]))
    assert run == one(scene, seed)
    with pytest.raises(ProblemError, match="holds runs of another"):
        rehearse(scene, "two", 12)


def test_dask_gives_the_same_runs_though_a_worker_is_lost(scene):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def lose_one():
            while not (busy := [name for name, tasks in client.processing().items() if tasks]):
                time.sleep(0.01)
            os.kill(pids[busy[0]], signal.SIGKILL)
            killed.append(busy[0])

        threading.Thread(target=lose_one, daemon=True).start()
        far = rehearse(scene, "far", 5, dispersions=QUICK, scheduler=cluster.scheduler_address)
    near = rehearse(scene, "near", 5, dispersions=QUICK, jobs=1)
    assert killed and runs("far") == runs("near") and len(runs("far")) == 5
    assert json.dumps(far).replace("far/", "near/") == json.dumps(near)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("robots: {}", "robots: unknown key; did you mean 'robot'"),
        ("robot: {noise: {min: 2, max: 1}}", "robot.noise: min, 2, is above max"),
        ("robot: {tilt: 5}", "robot.tilt: must be from 0 to 0.1"),
        ("robot: {delay: [0, 1]}", r"robot.delay: expected one number, or \{min"),
        ("faults: [{type: shove}]", r"faults\[0\].type: 'shove' is unknown"),
        ("faults: [{type: push, sped: 1}]", "did you mean 'speed'"),
        ("faults: [{type: thruster_stuck}]", "type: needs a robot that is driven by its"),
        ("goals: []", "goals: expected at least one goal"),
        ("goals: [{port: dock}]", r"goals\[0\].port: 'dock' is unknown"),
        ("parameters: {authority: 7}", "parameters.authority: must be from 0.1 to 1"),
        ("camera: {width: 1}", "camera.*expected at least 2 x 2"),
        ("format_version: 9", "format_version: the file is version 9"),
    ],
)
def test_a_mistake_in_the_file_is_named_before_any_run(scene, capsys, text, cause):
    Path("bad.yaml").write_text(text)
    assert main(["simulate", scene, "-d", "bad.yaml"]) == 2
    assert re.search(f"bad.yaml: .*{cause}", capsys.readouterr().err) and not Path("out").exists()


def test_the_node_s_own_parameter_file_is_taken(scene):
    words = ["--params-file", ROOT / "config/params.yaml", "-p", "margin:=0.1", "--jobs", "1"]
    assert main(["simulate", scene, "-d", "quick.json", "--runs", "1", *words]) == 0
    assert runs("out")[0]["clearance"] > 0.14
    command = json.loads(Path("out/summary.json").read_text())["worst"][0]["command"]
    assert main(shlex.split(command)[1:]) == 0 and runs("out/run_0") == runs("out")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "benchmarks/campaigns").glob("*.yaml")), ids=lambda p: p.stem
)
def test_each_campaign_of_the_benchmarks_can_be_staged(path):
    head = re.match(r"# Dispersions for (\w+) and (\w+):", path.read_text())
    for name in head.groups() if head else ():
        own = path.with_name(f"{name}.yaml")
        setup = load_setup(own if own.exists() else name)
        staged = stage(setup, read_dispersions(open_dispersions(path), setup, {}), 3)
        assert staged.legs[0] and len(staged.fleet.robots) == staged.drawn["robots"]
        staged.fleet.close()
    assert head or load_setup(path).scene.clearance > 0


def test_the_manual_s_file_is_read():
    Path("mine.yaml").write_text(re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])
    assert read_dispersions(open_dispersions("mine.yaml"), load_setup("station"), {}).faults


def test_noise_is_not_taken_for_a_weak_thruster(tmp_path):
    folder = ROOT / "benchmarks/campaigns"
    words = [str(folder / "room_2d.yaml"), "-d", str(folder / "sight.yaml"), "--robot", "atmos"]
    assert main(["simulate", *words, "--seed", "4", "--runs", "1", "--jobs", "1"]) == 0
    assert "body_changed" not in (tmp_path / "out/runs.jsonl").read_text()
