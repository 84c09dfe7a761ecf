"""The HTTP server: its socket and threads.

The standard library speaks HTTP. What we add is that a new client displaces the longest idle one,
so that phones which fell asleep cannot shut anyone out. The small WSGI servers lack that: at its
limit Waitress stops accepting, and in Cheroot a stalled client holds one of a fixed set of threads.
"""

import contextlib
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Self

from rfloc.base.errors import RflocError
from rfloc.dashboard.access import Access, Asker
from rfloc.dashboard.controls import Controls
from rfloc.dashboard.coverage import Coverage
from rfloc.dashboard.guard import Guard
from rfloc.dashboard.routes import Playback, RefusedError, Response, Routes, as_json
from rfloc.dashboard.timeline import LiveTimeline, Timeline
from rfloc.records.fix import Fix
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

MAX_CONNECTIONS = 64  # a thread each; a browser keeps two or three open
PATIENCE_S = 10.0  # with a client that neither sends nor reads
MAX_BODY_BYTES = 4096
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Dashboard:
    """Serves the page, its JSON and the metrics while it is entered as a context manager.

    Port 0 takes a free one. With a `token`, every request needs it, or the `calibrating_token`.
    The page writes `site_name` for SITE in a remedy.
    """

    def __init__(
        self,
        site: Site,
        host: str,
        port: int,
        token: str | None = None,
        *,
        playback: Playback | None = None,
        controls: Controls | None = None,
        calibrating_token: str | None = None,
        site_name: str = "site.toml",
    ) -> None:
        if "" in (token, calibrating_token):
            raise RflocError("the page's token is empty; make a new one with `rfloc keys`")
        self._timeline: Timeline = playback.timeline if playback else LiveTimeline(site)
        self._coverage = Coverage(site.area)
        routes = Routes(site, site_name, self._timeline, self._coverage, playback, controls)
        try:
            self._server = _Server(host, port)
        except (OSError, OverflowError) as error:
            raise RflocError(
                f"cannot serve the page on {host} port {port}: {error}; "
                "choose a free port and an address of this machine"
            ) from None
        access = Access(host, self._server.port, token, calibrating_token)
        self._server.guard = Guard(access, routes)
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True)
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{self._server.port}/"

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._server.hang_up(keep=0)

    def publish(self, status: SiteStatus) -> None:
        """Never blocks. Call it at least once a second."""
        self._coverage.add(status)
        self._timeline.publish(status)

    def add_fixes(self, fixes: Sequence[Fix]) -> None:
        """Each live epoch's, where not every epoch has a status."""
        if isinstance(self._timeline, LiveTimeline):
            self._timeline.add_fixes(fixes)

    def start_afresh(self) -> None:
        """Forget the floor covered so far. Call it from the thread that publishes."""
        self._coverage.start_afresh()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS
    guard: Guard

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.port: int = self.socket.getsockname()[1]
        self._connections: dict[socket.socket, None] = {}  # the longest idle comes first

    def process_request(self, request: Any, client_address: Any) -> None:
        self.hang_up(keep=MAX_CONNECTIONS - 1)  # so stalled clients cannot shut out a new one
        self.touch(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        self._connections.pop(request, None)
        super().shutdown_request(request)

    def touch(self, connection: socket.socket) -> None:
        self._connections.pop(connection, None)
        self._connections[connection] = None

    def hang_up(self, keep: int) -> None:
        for connection in list(self._connections.copy())[::-1][keep:]:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that leaves is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = PATIENCE_S
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self._answer(lambda asker: self.server.guard.get(self.path, asker))

    def do_POST(self) -> None:
        self._answer(lambda asker: self.server.guard.post(self.path, asker, self._body()))

    def _answer(self, respond: Callable[[Asker], Response]) -> None:
        self.server.touch(self.request)
        asker = Asker(self.headers, self.client_address[0], self.request.getsockname()[0])
        try:
            response = respond(asker)
        except RefusedError as refusal:
            response = as_json({"error": str(refusal)}, refusal.code)
        self.send_response(response.code)
        own = {"Content-Type": response.media_type, "Content-Length": str(len(response.body))}
        if response.code == HTTPStatus.UNAUTHORIZED:
            own["WWW-Authenticate"] = "Bearer"
        for name, value in {**_HEADERS, **own, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(response.body)

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 9 and int(length) <= MAX_BODY_BYTES):
            self.close_connection = True  # or the body would be read as the next request
            message = f"give a Content-Length, of {MAX_BODY_BYTES} bytes at most"
            raise RefusedError(HTTPStatus.BAD_REQUEST, message)
        return self.rfile.read(int(length))

    def version_string(self) -> str:
        return "rfloc"

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing: a line a poll would drown the node's own, and one might hold the token."""
