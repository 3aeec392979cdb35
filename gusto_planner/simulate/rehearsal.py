"""`rehearse`: a Monte Carlo of a scene through `Autopilot`, with its report."""

from __future__ import annotations

import gc
import hashlib
import json
import os
import pickle
import shlex
import threading
from collections.abc import Mapping
from contextlib import closing
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from gusto_planner.arrays import ProblemError, printable
from gusto_planner.files import Setup
from gusto_planner.files.disk import write_text
from gusto_planner.files.fields import FORMAT_VERSION
from gusto_planner.flight.options import checked
from gusto_planner.flight.parameters import OPTIONS, chosen_setup
from gusto_planner.logs import values
from gusto_planner.simulate import executors
from gusto_planner.simulate.dispersions import Source, open_dispersions, read_dispersions
from gusto_planner.simulate.ledger import Ledger
from gusto_planner.simulate.staging import stage
from gusto_planner.simulate.summary import summarise
from gusto_planner.simulate.trial import ARRIVED, CONTACT, ERROR, Run, fly

MOST_RUNS = 10_000_000
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and CasADi is not safe in them


def rehearse(
    scene: str | os.PathLike[str],
    out: str | os.PathLike[str],
    runs: int = 100,
    *,
    dispersions: Source = None,
    robot: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    record: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Fly the runs from `seed` on, write `report.html` in `out`, and return `summary.json`.

    `dispersions` is a file, or a mapping laid out as one, and `parameters` are the node's. Runs
    that `out` already holds are not flown again. `jobs` processes fly the others, by default one
    for each core, or the Dask cluster at `scheduler` does. Raises `ProblemError` for bad input.
    """
    for name, count, least in (("runs", runs, 1), ("seed", seed, 0), ("jobs", jobs or 1, 1)):
        if not isinstance(count, int) or not least <= count <= (2**62 if least == 0 else MOST_RUNS):
            raise ProblemError(name, f"expected a whole number from {least} up, got {count!r}")
    out, given = Path(out), checked(OPTIONS, parameters or {})
    name, setup = chosen_setup({"scene": os.fspath(scene), "robot": robot or ""})
    document = open_dispersions(dispersions)
    spec = read_dispersions(document, setup, given)
    with closing(stage(setup, spec, seed).fleet) as fleet:  # bad input is found before any run
        fleet.robots[0].autopilot.prepare()
    ledger = Ledger(out / "runs.jsonl", _digest(setup, document.value, given))
    seeds, logs = range(seed, seed + runs), (out / "logs").absolute() if record else None
    task = partial(_fly, pickle.dumps((values.pack(setup), spec)), logs)
    _fly_the_rest(ledger, seeds, task, logs, jobs or executors.cores(), scheduler, progress)

    if isinstance(dispersions, Mapping):
        dispersions = out / "dispersions.json"
        write_text(dispersions, json.dumps(document.value, default=lambda array: array.tolist()))
    words = ["gusto", "simulate", name, *(["--robot", robot] if robot else [])]
    words += ["--dispersions", os.fspath(dispersions)] if dispersions else []
    words += [word for key, value in given.items() for word in ("-p", f"{key}:={value}")]
    summary, spreads = summarise(ledger.runs(seeds), spec.require["arrivals"])
    for run in summary["worst"]:
        alone = "--seed", str(run["seed"]), "--runs", "1", "--record"
        run["command"] = shlex.join([*words, *alone, "--out", str(out / f"run_{run['seed']}")])
    summary = {"format_version": FORMAT_VERSION, "scene": name, "seed": seed} | summary
    write_text(out / "summary.json", json.dumps(summary, indent=1) + "\n")
    from gusto_planner.pages.rehearsal import write_rehearsal_page

    paths = partial(ledger.runs, seeds)
    write_rehearsal_page(out / "report.html", summary, spreads, setup.scene, paths, spec.table())
    return summary


def _fly_the_rest(
    ledger: Ledger,
    seeds: range,
    task: Any,
    logs: Path | None,
    jobs: int,
    scheduler: str | None,
    progress: bool,
) -> None:
    from tqdm import tqdm

    is_done, tally = bytearray(len(seeds)), {ARRIVED: 0, CONTACT: 0}

    def count(run: Run) -> None:
        is_done[run["seed"] - seeds.start] = True
        tally[run["outcome"]] = tally.get(run["outcome"], 0) + 1

    for run in ledger.runs(seeds):
        if logs is None or (logs / f"run_{run['seed']}").is_dir():
            count(run)
    if not (left := is_done.count(0)):
        return
    rest = (seed for seed, done in zip(seeds, is_done, strict=True) if not done)
    flown: Any = (
        executors.on_cluster(task, rest, scheduler)
        if scheduler
        else executors.on_cores(task, rest, min(jobs, left))
    )
    # Without its monitor thread, the processes can be forked.
    bar_type: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    looks = {"unit": "run", "smoothing": 0, "mininterval": 0.1 if os.isatty(2) else 10}
    bar = bar_type(total=len(seeds), initial=len(seeds) - left, disable=not progress, **looks)
    with bar, closing(flown):
        for run in flown:
            ledger.add(run)
            count(run)
            bar.set_postfix(tally, refresh=False)
            bar.update()


def _digest(setup: Setup, *settings: Any) -> str:
    """What runs must share to be counted together: their inputs, and the code that flew them."""
    text, arrays = values.pack([setup, *settings])
    digest = hashlib.sha256(text.encode() + arrays)
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@lru_cache(maxsize=1)
def _opened(campaign: bytes) -> tuple[Setup, Any]:
    """A worker needs none of the user's files, and builds the scene once."""
    packed, spec = pickle.loads(campaign)
    return values.unpack(*packed), spec


def _fly(campaign: bytes, logs: Path | None, seed: int) -> Run:
    with _ONE_AT_A_TIME:
        try:
            return fly(*_opened(campaign), seed, logs and logs / f"run_{seed}")
        except Exception as error:  # one run's failure is a result, and must not lose the others
            cause = printable(f"{type(error).__name__}: {error}")
            nothing = dict.fromkeys(("clearance", "seconds", "gas"))
            run = {"seed": seed, "outcome": ERROR, "cause": cause, "alarms": {}}
            return run | nothing | {"faults": [], "paths": []}
        finally:
            gc.collect()  # a rig is full of cycles, and holds every state of its run
