"""Serves the page and its questions, to this machine alone."""

import json
import mimetypes
import os
import sys
import threading
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from threadpoolctl import threadpool_limits

from isofront.folder import is_empty, read_provenance
from isofront.navigator.model import Navigator
from isofront.readers.dose_exports import read_dose
from isofront_planning.errors import InputError, IsofrontError

_STATIC = {f"/{entry.name}": entry for entry in files(__package__).joinpath("static").iterdir()}
_QUESTIONS = {
    f"/api/{name}": name
    for name in (
        "result",
        "plan",
        "reach",
        "anatomy",
        "select",
        "delivery",
        "analysis",
        "shots",
        "export",
    )
}
_HOSTS = ("127.0.0.1", "localhost")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class NavigatorServer(ThreadingHTTPServer):
    def __init__(self, folder: Path, port: int = 0, compare: Path | None = None) -> None:
        # An empty folder is one whose job has just begun.
        if not folder.is_dir() or not is_empty(folder):
            read_provenance(folder)
        self.navigator = Navigator(folder, read_dose(compare) if compare else None)
        self.lock = threading.Lock()
        self.navigator.refresh()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Try another --port."
            ) from None

    def serve_forever(self, poll_interval: float = 0.5) -> None:
        with threadpool_limits(1):  # BLAS's idle threads spin, and would slow the browser.
            super().serve_forever(poll_interval)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_port}/"

    def serve(self, open_browser: bool) -> None:
        # Without a display, the "browser" might be a text one that takes over the terminal.
        if open_browser and (
            sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        ):
            threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()
        with suppress(KeyboardInterrupt):
            self.serve_forever()


class _Handler(BaseHTTPRequestHandler):
    server: NavigatorServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(ConnectionError):  # A browser hangs up whenever it likes.
            super().handle()

    def do_POST(self) -> None:
        """Solving stores a plan, so only the navigator's own page may ask for it."""
        url = urlsplit(self.path)
        host = self.headers.get("Host", "")
        self.close_connection = True  # Any body is left unread.
        if url.path != "/api/solve":
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif host.partition(":")[0] not in _HOSTS or self.headers.get("Origin") != f"http://{host}":
            self._fail(HTTPStatus.FORBIDDEN, "Only the navigator's own page may ask this.")
        else:
            self._answer("solve", dict(parse_qsl(url.query)))

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        path = "/index.html" if url.path == "/" else url.path
        # A foreign Host is a web page that has pointed its own name at this machine.
        if self.headers.get("Host", "").partition(":")[0] not in _HOSTS:
            self._fail(HTTPStatus.FORBIDDEN, f"Open this page as {self.server.url}")
        elif path in _STATIC:
            kind = "text/javascript" if path.endswith(".js") else mimetypes.guess_type(path)[0]
            self._send(HTTPStatus.OK, _STATIC[path].read_bytes(), f"{kind}; charset=utf-8")
        elif path not in _QUESTIONS:
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            self._fail(HTTPStatus.FORBIDDEN, "Only the navigator's own page may ask this.")
        else:
            self._answer(_QUESTIONS[path], dict(parse_qsl(url.query)))

    def log_message(self, format: str, *args: Any) -> None:
        """Requests hold goals and so structure names, and are not logged."""

    def _answer(self, question: str, query: dict[str, str]) -> None:
        try:
            with self.server.lock:
                reply = getattr(self.server.navigator, question)(query)
        except IsofrontError as error:  # An answer for the user to read, such as a mistyped goal.
            reply = {"error": str(error)}
        except (LookupError, ValueError, AttributeError):
            self._fail(
                HTTPStatus.BAD_REQUEST, "The request is incomplete, or came before any plan."
            )
            return
        if isinstance(reply, bytes):
            self._send(HTTPStatus.OK, reply, "application/octet-stream")
        else:
            self._send(HTTPStatus.OK, json.dumps(reply).encode(), "application/json")

    def _fail(self, status: HTTPStatus, message: str) -> None:
        self._send(status, json.dumps({"error": message}).encode(), "application/json")

    def _send(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        self.send_response(status)
        for name, value in (
            _HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
