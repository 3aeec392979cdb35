"""`Supervisor`, the name under which the manuals of the first releases used the autopilot."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.worker import ThreadWorker, Worker
from gusto_planner.problem import Scene


class Supervisor(Autopilot):
    """An `Autopilot` that takes its parameters as `Settings`, and may be given its workers."""

    def __init__(
        self,
        scene: Scene,
        settings: Settings | None = None,
        *,
        planner: Worker | None = None,
        checker: Worker | None = None,
        **values: Any,
    ) -> None:
        given = asdict(settings or Settings())
        given["publish_wrench"] = given.pop("commanding")
        workers = planner or ThreadWorker("planner"), checker or ThreadWorker("checker")
        super().__init__(scene, workers=workers, **(given | values))
