"""Headless Chromium, for the tests of `gusto view`."""

import os
import re
import shutil
import time

import pytest

PATIENCE = 120.0
FLAGS = (
    "--headless --disable-quic --no-first-run --disable-background-networking --disable-sync"
    " --disable-component-update --use-angle=swiftshader --enable-unsafe-swiftshader"
    " --window-size=900,600"
)


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.idle = lambda: time.sleep(0.1)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < deadline, f"waited in vain; the panel says: {self.status}"
            self.idle()
        return value

    def open(self, log):
        """Open the address that a command prints, and return it."""
        address = self.until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", log()))[0]
        self.driver.get(address)
        self.until(lambda: self.status)
        return address

    @property
    def status(self):
        return self.driver.execute_script(
            "return document.getElementById('status')?.innerText ?? ''"
        )

    def find(self, xpath):
        return self.until(lambda: self.driver.find_elements("xpath", xpath))[0]

    def click(self, label):
        self.find(f"//button[normalize-space()='{label}' and not(@disabled)]").click()

    def drag(self, start, right, down):
        """Drag from a point of the window, in pixels."""
        from selenium.webdriver.common.actions.action_builder import ActionBuilder

        actions, (x, y) = ActionBuilder(self.driver, duration=50), map(round, start)
        mouse = actions.pointer_action
        mouse.move_to_location(x, y).pause(0.2).pointer_down()
        for share in (0.5, 1):
            mouse.move_to_location(x + round(share * right), y + round(share * down))
        mouse.pointer_up()
        actions.perform()


@pytest.fixture
def page(tmp_path):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("Chromium is absent; Debian's packages are chromium and chromium-driver")
    pytest.importorskip("viser")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in (*FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'browser'}"):
        options.add_argument(flag)
    opened = webdriver.Chrome(options, webdriver.ChromeService(driver))
    yield Page(opened)
    opened.quit()
