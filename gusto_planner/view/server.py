"""A viser server that only its own page, on this host, can talk to.

Any page in the user's browser may open a WebSocket to 127.0.0.1, and viser looks at no header. It
has no hook for that either, so its call of `websockets`' `serve` is given one as it starts.
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
import webbrowser
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any
from unittest.mock import patch

from gusto_planner.arrays import ProblemError

HOST, PORT = "127.0.0.1", 8080
_OWN_NAME = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # any other has been rebound by DNS
# No other page may frame this one, and this one reaches nothing but its server.
_POLICY = (
    "default-src 'self' ws://{host} data: blob: 'unsafe-inline' 'unsafe-eval';"
    " frame-ancestors 'none'"
)


def start_server(port: int, title: str) -> Any:
    """A `ViserServer` on `port`, or on the next one that is free."""
    try:
        import viser
        from websockets.asyncio import server as websockets
    except ImportError:
        raise ProblemError("", 'the view needs viser: pip install ".[view]"') from None
    serve, guarded = websockets.serve, []

    def serve_guarded(*arguments: Any, process_request: Any, **options: Any) -> Any:
        guarded.append(True)
        return serve(*arguments, process_request=partial(_guard, process_request), **options)

    with (
        patch.object(websockets, "serve", serve_guarded),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        server: Any = viser.ViserServer(HOST, port, label=title, verbose=False)
    if not guarded:
        server.stop()
        raise ProblemError("", f"viser {viser.__version__} cannot be kept from other pages")
    server.request_share_url = lambda *_: None  # it would open a tunnel to the internet
    server.gui.configure_theme(show_logo=False, show_share_button=False)
    server.gui.main_panel.dock_right()
    server.scene.configure_default_lights(cast_shadow=False)
    return server


def announce(server: Any, browser: bool) -> None:
    """Print the page's address and, if there is a screen, open it."""
    address = f"http://{HOST}:{server.get_port()}/"
    print(f"The view is at {address} until Ctrl-C.", flush=True)
    has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    if browser and has_screen:
        webbrowser.open(address)


def _guard(answer: Callable[[Any, Any], Any], connection: Any, request: Any) -> Any:
    hosts, origins = (request.headers.get_all(name) for name in ("Host", "Origin"))
    is_own = len(hosts) == 1 and bool(_OWN_NAME.fullmatch(hosts[0]))
    is_own = is_own and (origins == [f"http://{hosts[0]}"] or "Upgrade" not in request.headers)
    # A query could make the page obey another server, or a recording with a script in it.
    if not is_own or request.path != "/":
        return connection.respond(HTTPStatus.FORBIDDEN, "This view serves only its own page.\n")
    if (response := answer(connection, request)) is not None:
        response.headers["Content-Security-Policy"] = _POLICY.format(host=hosts[0])
    return response
