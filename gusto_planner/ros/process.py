"""Runs a node as a process that ends promptly, and with exit code 0, on Ctrl-C or SIGTERM.

Every exit logs its cause, and a crash in native code prints where each thread was.
"""

from __future__ import annotations

import faulthandler
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.action import ActionServer
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from gusto_planner.ros.garbage import Collector

_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}
_POLL_SECONDS = 0.1
# A thread that wakes waits this long for the interpreter, each time that it has let go of it.
_SWITCH_SECONDS = 0.0005


def serve(command: str, usage: str, args: Sequence[str], build: Callable[[], Any]) -> int:
    """Spin the node that `build` makes until a signal comes, then call its `close`.

    The main thread only waits for the signal and watches the memory, so that neither a slow start
    nor a solver that installs its own handler can delay the signal or swallow it.
    """
    words = [command, *args]
    try:
        extra = remove_ros_args(words)[1:]
    except Exception as error:  # rclpy has no public class for these
        print(f"{command}: {error}", file=sys.stderr)
        return 2
    if {"-h", "--help"} & set(extra):
        print(usage)
        return 0
    if extra:
        print(f"{command}: unknown argument {extra[0]!r}\n{usage}", file=sys.stderr)
        return 2

    faulthandler.enable(sys.__stderr__ or 2)
    received = _watch_signals()
    sys.setswitchinterval(_SWITCH_SECONDS)
    rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)

    spinner, collector = _Spinner(command, build), Collector()
    spinner.start()
    while spinner.is_alive() and not received():
        spinner.join(_POLL_SECONDS)
        if spinner.ready:
            collector.check()
    if numbers := received():
        stage = "" if spinner.ready else ", before it was ready"
        get_logger(spinner.name_in_log).info(
            f"exiting on {signal.Signals(min(numbers)).name}{stage}"
        )
    code = spinner.finish()
    if threading.active_count() > 1:
        # A thread is still inside native code, which would crash as the interpreter unloads.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code


def _watch_signals() -> Callable[[], set[int]]:
    """Block the signals that end the node, and return a function that tells which have come.

    They are polled, since `sigtimedwait` returns garbage when a pause outlasts its timeout.
    """
    handled: set[int] = set()
    watched = {n for n in _SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN}
    for number in watched:  # for one that lands on a thread that a library has already started
        signal.signal(number, lambda number, _: handled.add(number))
    signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    return lambda: handled | (signal.sigpending() & watched)


class _Spinner(threading.Thread):
    """Builds the node, and runs its callbacks."""

    def __init__(self, command: str, build: Callable[[], Any]) -> None:
        super().__init__(name="callbacks", daemon=True)
        self.ready = False
        self._command, self._build = command, build
        self._executor = SingleThreadedExecutor()
        self._node: Any = None
        self._ending = False
        self._code = 0

    @property
    def name_in_log(self) -> str:
        return str(self._node.get_logger().name) if self._node else self._command

    def run(self) -> None:
        self._code = 1
        try:
            self._serve()
        except BaseException:
            get_logger(self.name_in_log).fatal(f"exiting on an error: {traceback.format_exc()}")

    def _serve(self) -> None:
        from gusto_planner.arrays import ProblemError

        try:
            self._node = node = self._build()
        except ProblemError as error:
            print(f"{self._command}: {error}", file=sys.stderr)
            self._code = 2
            return
        # A full collection would otherwise walk every imported module, and stop all threads.
        gc.freeze()
        self.ready = True
        self._executor.add_node(node)
        while not self._ending:
            try:
                self._executor.spin_once()
            except Exception:
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)

    def finish(self) -> int:
        code = 0 if self.is_alive() else self._code
        if self._node is not None:
            self._node.close()
        self._ending = True
        self._executor.wake()
        self.join(0.3)
        if not self.is_alive():
            self._executor.shutdown()
            if self._node is not None:
                for waitable in list(self._node.waitables):  # an action server keeps its node alive
                    if isinstance(waitable, ActionServer):
                        waitable.destroy()
                self._node.destroy_node()
            rclpy.shutdown()
        return code
