"""Serves the page, and its requests, to this machine alone.

Every address begins with a random token, so another user of the machine, or a page from the web,
cannot ask for anything. The Host header must name loopback, which defeats DNS rebinding. Its port
is not checked, since an SSH tunnel may change it.
"""

import json
import logging
import math
import re
import secrets
import socket
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any

from waitress import create_server, wasyncore

from irpipe.errors import InputError

if TYPE_CHECKING:
    from irpipe.viewer.actions import Viewer

_PAGE = Path(__file__).parent / "page"
# Not from `mimetypes`: on Windows that asks the registry, which may call a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_MOST_REQUEST_BYTES = 4_000_000
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# The report gets an origin of its own, so that no file put in its place could ask for anything.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-modals; default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)


@dataclass(frozen=True)
class _Response:
    body: bytes | Iterator[bytes]
    kind: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = field(default_factory=dict)


_NOT_FOUND = _Response(b"There is no such page.", status=HTTPStatus.NOT_FOUND)


class Server:
    """Listens from the moment that it is made. With ``port`` 0, the system picks a free one."""

    def __init__(self, session: Path, port: int = 0) -> None:
        self._session, self._token = session, secrets.token_urlsafe(24)
        self._loading, self._stopping = threading.Lock(), threading.Event()
        try:
            # Our own socket, as waitress's would share a port that is in use on Windows.
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise InputError(
                f"port {port} cannot be used ({cause}). Give another with --port, or none."
            ) from error
        self.port = listener.getsockname()[1]
        self.address = f"http://127.0.0.1:{self.port}/{self._token}/"
        # It would remark on every request that has to wait.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._sockets: dict[int, Any] = {}
        self._server = create_server(
            self._application,
            map=self._sockets,
            sockets=[listener],
            threads=6,
            max_request_body_size=_MOST_REQUEST_BYTES,
            # Or it would pass requests and frames through files in the temporary folder.
            inbuf_overflow=_MOST_REQUEST_BYTES,
            outbuf_overflow=2**30,
            ident="irpipe",
        )

    def serve(self) -> None:
        """Until Ctrl+C, or `stop` from another thread."""
        threading.Thread(target=self._loaded, daemon=True).start()
        try:
            while not self._stopping.is_set():
                wasyncore.loop(timeout=0.2, map=self._sockets, count=1)
        except KeyboardInterrupt:
            pass
        finally:
            if "_viewer" in vars(self):
                self._viewer.close()
            self._server.task_dispatcher.shutdown(timeout=2)
            wasyncore.close_all(self._sockets)

    def stop(self) -> None:
        self._stopping.set()

    @cached_property
    def _viewer(self) -> "Viewer":
        from irpipe.viewer.actions import Viewer

        return Viewer(self._session)

    def _loaded(self) -> "Viewer":
        """The libraries load while the browser starts."""
        with self._loading:
            return self._viewer

    def _application(self, request: dict[str, Any], start: Callable[..., Any]) -> Iterable[bytes]:
        response = self._refusal(request) or self._response(request)
        headers = _HEADERS | {"Content-Type": response.kind} | response.headers
        start(f"{response.status.value} {response.status.phrase}", list(headers.items()))
        return [response.body] if isinstance(response.body, bytes) else response.body

    def _refusal(self, request: dict[str, Any]) -> _Response | None:
        host = request.get("HTTP_HOST", "")
        token = request["PATH_INFO"].removeprefix("/").partition("/")[0]
        if not _LOOPBACK.fullmatch(host):
            cause = b"The viewer answers only as 127.0.0.1 or localhost. From afar, use ssh -L."
        elif request.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}":
            cause = b"The viewer answers only its own page."
        elif not secrets.compare_digest(token.encode(), self._token.encode()):
            cause = b"Open the whole address that `irpipe view` printed. It is new at each start."
        else:
            return None
        return _Response(cause, status=HTTPStatus.FORBIDDEN)

    def _response(self, request: dict[str, Any]) -> _Response:
        _, slash, name = request["PATH_INFO"].removeprefix("/").partition("/")
        if request["REQUEST_METHOD"] == "POST":
            return self._act(name, request["wsgi.input"].read())
        if not slash:
            moved = {"Location": f"/{self._token}/"}
            return _Response(b"", status=HTTPStatus.TEMPORARY_REDIRECT, headers=moved)
        # Names are looked up, and never joined to a folder.
        page = {file.name: file for file in _PAGE.iterdir() if file.suffix in _TYPES}
        if file := page.get(name or "index.html"):
            return _Response(file.read_bytes(), f"{_TYPES[file.suffix]}; charset=utf-8")
        try:
            if name == "report.html":
                policy = {"Content-Security-Policy": _REPORT_POLICY}
                report = self._loaded().report_file().read_bytes()
                return _Response(report, "text/html; charset=utf-8", headers=policy)
            if name == "film.webm":
                size = {"Content-Length": str(self._loaded().film_file().stat().st_size)}
                return _Response(_film(self._viewer), "video/webm", headers=size)
        except (InputError, OSError) as error:
            return _Response(str(error).encode(errors="replace"), status=HTTPStatus.NOT_FOUND)
        return _NOT_FOUND

    def _act(self, name: str, body: bytes) -> _Response:
        """A refusal is an answer like any other, which the page shows."""
        viewer = self._loaded()
        from irpipe.viewer.actions import ACTIONS

        if name not in ACTIONS:
            return _NOT_FOUND
        status = HTTPStatus.OK
        try:
            answer = ACTIONS[name](viewer, **json.loads(body))
        except (InputError, OSError) as error:
            answer = {"refusal": str(error)}
        except Exception:
            answer, status = {"refusal": traceback.format_exc()}, HTTPStatus.INTERNAL_SERVER_ERROR
        # A line of JSON, and then any bytes.
        line = json.dumps(_plain({key: part for key, part in answer.items() if key != "bytes"}))
        body = b"\n".join([line.encode(), answer.get("bytes", b"")])
        return _Response(body, "application/octet-stream", status)


def _film(viewer: "Viewer") -> Iterator[bytes]:
    with viewer.film_file().open("rb") as file:
        yield from iter(lambda: file.read(2**20), b"")
    viewer.drop_film()


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN. Arrays are measurements, and keep four decimals."""
    if hasattr(value, "dtype"):
        value = (value.astype(float).round(4) if value.dtype.kind == "f" else value).tolist()
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
