"""Serves the page and its questions, to this machine alone."""

import json
import logging
import mimetypes
import os
import sys
import threading
import webbrowser
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from isofront.folder import is_empty, read_provenance
from isofront.navigator.queries import BadRequest, Query
from isofront.navigator.routes import CHANGING, READING, ResultRoutes
from isofront.navigator.start.page import StartPage
from isofront.planners import LocalPlanner
from isofront.readers.dose_exports import read_dose
from isofront_planning.errors import Cancelled, InputError, IsofrontError

_log = logging.getLogger(__name__)
_STATIC = {f"/{entry.name}": entry for entry in files(__package__).joinpath("static").iterdir()}
_READING = {f"/api/{name}": name for name in READING}
_CHANGING = {f"/api/{name}": name for name in (*CHANGING, "upload")}
_STARTING = (
    "offers", "begin", "begin_other", "upload", "suggest", "picture", "check", "plan", "status",
    "cancel",
)  # fmt: skip
_OF_THE_START = {f"/api/start/{name}": name for name in _STARTING}
#: This many results stay open, each with its dose rates and its drafts.
_MOST_OPEN = 2
#: The page's choices, with the text of a protocol, are far shorter than this.
_MOST_JSON_BYTES = 1 << 20
_HOSTS = ("127.0.0.1", "localhost")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class NavigatorServer(ThreadingHTTPServer):
    """Serves a start page and its results. With a result folder, that is the first page."""

    def __init__(self, shown: Path | StartPage, port: int = 0, compare: Path | None = None) -> None:
        #: Held while the start page answers.
        self.lock = threading.Lock()
        self._opening = threading.Lock()
        #: The open results by name, the latest last. A result folder that was given has none.
        self._results: dict[str, ResultRoutes] = {}
        self.first_page = "/index.html" if isinstance(shown, Path) else "/start.html"
        if isinstance(shown, Path):
            # An empty folder is one whose job has just begun.
            if not shown.is_dir() or not is_empty(shown):
                read_provenance(shown)
            self._results[""] = ResultRoutes(shown, None, read_dose(compare) if compare else None)
            shown = StartPage(shown.resolve().parent, LocalPlanner())  # Revisions go beside it.
        self.start = shown
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Try another --port."
            ) from None

    def result(self, name: str) -> ResultRoutes:
        """Look up the result that a question names, so no tab shows another tab's patient."""
        with self._opening:
            if name not in self._results:
                self._results[name] = ResultRoutes(self.start.folder_of(name), self.start.gateway)
                for old in [each for each in self._results if each][:-_MOST_OPEN]:
                    self._results.pop(old).close()
            return self._results[name]

    def server_close(self) -> None:
        for routes in self._results.values():
            routes.close()
        super().server_close()
        self.start.close()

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
        """Answer a question that stores something or takes files, only if our own page asks."""
        url = urlsplit(self.path)
        host = self.headers.get("Host", "")
        self.close_connection = True  # Any body is left unread.
        if url.path not in _CHANGING | _OF_THE_START:
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif host.partition(":")[0] not in _HOSTS or self.headers.get("Origin") != f"http://{host}":
            self._fail(HTTPStatus.FORBIDDEN, "Only the navigator's own page may ask this.")
        elif url.path in _OF_THE_START:
            self._answer(partial(self._of_the_start, _OF_THE_START[url.path], url.query))
        else:
            self._answer(partial(self._of_a_result, _CHANGING[url.path], url.query))

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        path = self.server.first_page if url.path == "/" else url.path
        # A foreign Host is a web page that has pointed its own name at this machine.
        if self.headers.get("Host", "").partition(":")[0] not in _HOSTS:
            self._fail(HTTPStatus.FORBIDDEN, f"Open this page as {self.server.url}")
        elif path in _STATIC:
            kind = "text/javascript" if path.endswith(".js") else mimetypes.guess_type(path)[0]
            self._send(HTTPStatus.OK, _STATIC[path].read_bytes(), f"{kind}; charset=utf-8")
        elif path not in _READING:
            self._fail(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            self._fail(HTTPStatus.FORBIDDEN, "Only the navigator's own page may ask this.")
        else:
            self._answer(partial(self._of_a_result, _READING[path], url.query))

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since requests hold goals and so the names of structures."""

    def _of_a_result(self, question: str, query_string: str) -> Any:
        query = Query(parse_qsl(query_string))
        routes = self.server.result(query.pop("result", ""))
        if question == "upload":
            return routes.dropping.add(query, self._size, self.rfile)
        return routes.answer(question, query)

    def _of_the_start(self, question: str, query_string: str) -> Any:
        start = self.server.start
        if question == "upload":
            with self.server.lock:
                return start.upload(Query(parse_qsl(query_string)), self._size, self.rfile)
        if self._size > _MOST_JSON_BYTES:
            raise InputError("That is too long for a protocol or for goals. Check the file.")
        try:
            asked = Query(json.loads(self.rfile.read(self._size)))
        except (ValueError, TypeError):
            raise BadRequest("body") from None
        # A job must be followed and cancelled even while a slow question is being answered.
        with nullcontext() if question in ("status", "cancel") else self.server.lock:
            return getattr(start, question)(asked)

    @property
    def _size(self) -> int:
        return Query(size=self.headers.get("Content-Length", "")).index("size")

    def _answer(self, ask: Callable[[], Any]) -> None:
        try:
            reply = ask()
        except Cancelled:
            reply = {"error": "Cancelled.", "is_cancelled": True}
        except IsofrontError as error:  # An answer for the user to read, such as a mistyped goal.
            reply = {"error": str(error)}
        except ConnectionError:
            raise
        except OSError as error:
            reply = {"error": f"A file cannot be used: {error.strerror}. Check the free space."}
        except (BadRequest, ValidationError):
            self._fail(
                HTTPStatus.BAD_REQUEST, "The request is incomplete, or came before any plan."
            )
            return
        except Exception as error:
            _log.exception("The page's request for %s failed.", urlsplit(self.path).path)
            self._fail(
                HTTPStatus.INTERNAL_SERVER_ERROR,
                f"isofront failed ({type(error).__name__}). Its terminal has the details.",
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
