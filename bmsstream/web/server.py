"""A read-only HTTP server for the view of a run."""

from __future__ import annotations

import contextlib
import ipaddress
import math
import os
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import orjson

from bmsstream.errors import InputError
from bmsstream.live.pipeline import Pipeline
from bmsstream.web.view import View

MOST_CONNECTIONS = 32
_PATIENCE_S = 10.0
_REST = 4
"""After working out a plot the server rests so many times as long, which leaves the processor to the run."""
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".json": "application/json"}
_HEADERS = {
    # The browser itself then refuses to fetch from elsewhere. Plotly sets styles inline, and saves pictures as blobs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Server(socketserver.ThreadingTCPServer):
    """It takes its port when it is made, and answers from `show` until `close`."""

    daemon_threads = True
    block_on_close = False
    allow_reuse_address = os.name == "posix"  # on Windows it would let two runs share a port
    request_queue_size = MOST_CONNECTIONS
    view: View

    def __init__(self, host: str, port: int) -> None:
        here = Path(__file__).parent
        self.files = {"/": here / "page.html", "/plotly.js": _plotly()}
        self.files |= {f"/{name}": here / name for name in ("page.js", "page.css")}
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"--web: cannot listen on port {port} of {host} ({cause}); name another, or 0 for any free port"
            ) from None
        address = ipaddress.ip_address(self.socket.getsockname()[0])
        self.is_local = address.is_loopback
        self.names = {"localhost", host.lower()} | (set() if self.is_local else {socket.gethostname().lower()})
        shown = socket.gethostname() if address.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.server_address[1]}/"
        self.plotting = threading.Lock()
        self.rested_s = 0.0
        self._connections = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self._thread = threading.Thread(target=self.serve_forever, args=(0.05,), name="web view", daemon=True)

    def show(self, pipeline: Pipeline, tell: Callable[[str], None]) -> None:
        self.view = View(pipeline)
        pipeline.watchers.append(self.view.watch)
        self._thread.start()
        tell(f"The view is at {self.url} until the run ends")
        if not self.is_local:
            tell("warning: it has no password, so anyone who can reach that address can see the run")

    def close(self) -> None:
        if self._thread.is_alive():
            self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with contextlib.suppress(OSError):  # a browser may leave at any moment
                super().finish_request(request, client_address)
        finally:
            self._connections.release()


def is_our_host(header: str, names: set[str], is_local: bool) -> bool:
    """A page elsewhere can point its own name at this computer and then read from it. It cannot do so with a number."""
    try:
        name = urlsplit(f"//{header}").hostname or ""
        return "@" not in header and (name in names or ipaddress.ip_address(name).is_loopback or not is_local)
    except ValueError:
        return False


def _plotly() -> Path:
    """Only the package's script is used, so it is not imported."""
    spec = find_spec("plotly")
    script = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if script is None or not script.is_file():
        raise InputError("--web needs an extra: pip install 'bmsstream[web]'")
    return script


class _Handler(BaseHTTPRequestHandler):
    """It knows GET alone, so any other method is refused."""

    server: Server
    timeout = _PATIENCE_S

    def do_GET(self) -> None:
        server, (path, _, query) = self.server, self.path.partition("?")
        if not is_our_host(self.headers.get("Host", ""), server.names, server.is_local):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"This view does not go by that name. Open {server.url}")
        elif path in server.files:
            self._send(server.files[path].suffix, server.files[path].read_bytes())
        elif path == "/latest.json":
            self._send(".json", orjson.dumps(server.view.latest()))
        elif path == "/outline.json":
            self._send_outline(query)
        else:
            self.send_error(HTTPStatus.NOT_FOUND, explain="There are the page at / and the estimate at /latest.json")

    def _send_outline(self, query: str) -> None:
        server = self.server
        try:
            given = parse_qs(query)
            start_s, end_s = float(given.get("from", [-math.inf])[0]), float(given.get("to", [math.inf])[0])
        except ValueError:
            start_s = end_s = math.nan
        if not start_s < end_s:
            self.send_error(HTTPStatus.BAD_REQUEST, explain="Give from and to in seconds, the lesser first")
            return
        with server.plotting:
            time.sleep(max(server.rested_s - time.perf_counter(), 0.0))
            began_s = time.perf_counter()
            body = orjson.dumps(server.view.outline(start_s, end_s), option=orjson.OPT_SERIALIZE_NUMPY)
            server.rested_s = began_s + (1 + _REST) * (time.perf_counter() - began_s)
        self._send(".json", body)

    def _send(self, suffix: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        about = {"Content-Type": f"{_TYPES[suffix]}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | about).items():
            self.send_header(name, value)
        self.end_headers()
        for start in range(0, len(body), 1 << 16):  # the patience is for each piece, so that a slow network will do
            self.wfile.write(body[start : start + (1 << 16)])

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""
