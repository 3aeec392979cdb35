"""A running planner in headless Chromium."""

import io
import sys

import numpy as np
import pytest
from PIL import Image


def arrow_along_x(page):
    """A pixel near the tip of the handle's red arrow, once it is drawn."""
    pixels = np.array(Image.open(io.BytesIO(page.driver.get_screenshot_as_png())).convert("RGB"))
    width = round(page.find("//button[normalize-space()='Stop']").rect["x"]) - 20
    rows, columns = np.nonzero(np.abs(pixels[:, :width] - np.array([255, 32, 96])).max(axis=2) < 30)
    tip = columns > columns.max(initial=0) - 12
    return len(rows) > 10 and (columns[tip].mean(), rows[tip].mean())


def test_a_goal_is_dragged_previewed_flown_and_stopped(rig, fly, page):
    robot = fly(mode="slow")
    words = "-m", "gusto_planner", "view", "--port", "0", "--no-browser"
    view = rig.run(sys.executable, *words)
    page.idle = lambda: robot.wait(0.1)
    page.open(view.log)
    page.drag(page.until(lambda: arrow_along_x(page)), 110, 20)
    page.until(lambda: "preview: " in page.status and " m" in page.status)
    goal = float(page.find("//input[@inputmode='decimal']").get_attribute("value"))
    assert goal > 1 and robot.off([0, 0, 0]) < 1e-3 and not robot.statuses

    page.click("Fly")
    page.until(lambda: robot.speed > 0.1)
    end = robot.trajectories[-1].points[-1].transforms[0].translation
    assert [end.x, end.y, end.z] == pytest.approx([goal, 0, 0], abs=2e-3)

    page.click("Stop")
    page.until(lambda: "stopped" in page.status)
    rig.until(lambda: robot.speed < 0.005)
    assert 0 < robot.body.state[0] < goal - 0.1
    assert "Traceback" not in view.log()
