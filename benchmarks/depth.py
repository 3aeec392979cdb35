"""What depth frames cost: `python -m benchmarks.depth`, and with `--node` over real DDS too."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.records import print_table
from gusto_planner import rotations
from gusto_planner.files import load_scene
from gusto_planner.sense.poses import Frame
from gusto_planner.sense.sight import Sight
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.world import World

SIZES = (80, 60), (224, 171), (640, 480)
FRAMES = 60
COPIES = 40
"""Of the station, side by side, that fill the large map."""


def sweep(sight: Sight, camera: DepthCamera, shift: float, frames: int) -> float:
    """Turn once on the way down the station, with nothing told. Returns a frame's mean seconds."""
    world, random, spent = load_scene("station").world, np.random.default_rng(0), 0.0
    for share in np.arange(frames) / frames:
        turn = rotations.to_matrix(rotations.from_rotation_vector(np.array([0, 0, 6.3 * share])))
        position = np.array([2 * share, 0.0, 0.3])
        cloud = camera.cloud(world, position, turn, random)
        pose, name = Frame(position + np.array([shift, 0, 0]), turn), f"{camera.width}"
        began = time.process_time()
        if image := sight.image(name, cloud):
            sight.take(name, 0.0, image, pose, pose, World())
        planned = World(sight.map.obstacles())  # as in the node, the last lives until this is built
        spent += time.process_time() - began
    return spent / frames if planned.faceted else np.nan


def frames() -> None:
    """The processor time from a cloud to the planner's world, in an empty and in a large map."""
    model, rows = load_scene("station").model, []
    large, coarse = Sight(model), DepthCamera(width=80, height=60)
    for copy in range(COPIES):
        sweep(large, coarse, -20.0 * (copy + 1), FRAMES // 2)
    for number, (width, height) in enumerate(SIZES):
        camera, small = DepthCamera(width=width, height=height), Sight(model)
        seconds = sweep(small, camera, 0.0, FRAMES), sweep(large, camera, 20.0 * number, FRAMES)
        sizes = (
            f"{s.map.megabytes:.1f} MB, {len(s.map.points())} occupied" for s in (small, large)
        )
        rows.append([f"{width} x {height}", *(f"{1e3 * each:.1f}" for each in seconds), *sizes])
    print_table("A frame", ["pixels", "ms, empty map", "ms, large map", "small", "large"], rows)


def processor_seconds(process: subprocess.Popen[bytes]) -> float:
    """What a process has used so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def node() -> None:
    """The planner's share of a core and its wrench's gaps, while it holds and a camera streams."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    import rclpy
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import PointCloud2

    from benchmarks.node import Bench, megabytes, start
    from gusto_planner.ros.convert import clouds, messages

    rclpy.init()
    options = "--ros-args --log-level error -p scene_obstacles:=false -p hold_on_start:=true"
    planner = subprocess.Popen([sys.executable, "-m", "gusto_planner", "node", *options.split()])
    simulator, bench, world = start("sim"), Bench(), load_scene("station").world
    try:
        publisher = bench.node.create_publisher(PointCloud2, "depth", 1)
        bench.until(lambda: bench.stamps and publisher.get_subscription_count())
        random, header = np.random.default_rng(0), messages.header(0.0, "base_link")
        for width, height, rate in ((2, 2, 0), (224, 171, 5), (640, 480, 30)):
            camera = DepthCamera(width=width, height=height)
            views = [camera.cloud(world, np.zeros(3), np.eye(3), random) for _ in range(4)]
            stream = [serialize_message(clouds.cloud_message(header, view)) for view in views]
            bench.wait(1.0)
            bench.gaps()
            began, used, sent = time.monotonic(), processor_seconds(planner), 0
            while (passed := time.monotonic() - began) < 15:
                if sent < rate * passed:
                    publisher.publish(stream[(sent := sent + 1) % len(stream)])
                bench.wait(0.002)
            share = (processor_seconds(planner) - used) / passed
            print(
                f"{f'{width} x {height} at {sent / passed:.0f} Hz' if rate else 'no camera'}:"
                f" {share:.1%} of a core, {megabytes(planner, 'VmRSS'):.0f} MB, the last frame"
                f" {1e3 * float(bench.values['depth_frame_seconds']):.1f} ms; {bench.gaps()}"
            )
    finally:
        for process in (planner, simulator):
            process.send_signal(signal.SIGINT)
            process.wait()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--node", action="store_true", help="measure the running node instead")
    (node if parser.parse_args().node else frames)()
