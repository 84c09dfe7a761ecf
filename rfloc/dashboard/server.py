"""The HTTP server: its socket and threads, and the way of a request past the guards to a route.

The standard library speaks HTTP. What we add is that a new client displaces the longest idle one,
so that phones which fell asleep cannot shut anyone out. The small WSGI servers lack that: at its
limit Waitress stops accepting, and in Cheroot a stalled client holds one of a fixed set of threads.
"""

import contextlib
import socket
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, Self
from urllib.parse import parse_qsl

from rfloc.base.errors import RflocError
from rfloc.dashboard.access import Access
from rfloc.dashboard.coverage import Coverage
from rfloc.dashboard.routes import Playback, RefusedError, Response, Routes, as_json
from rfloc.dashboard.timeline import LiveTimeline, Timeline
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

MAX_CONNECTIONS = 64  # a thread each; a browser keeps two or three open
PATIENCE_S = 10.0  # with a client that neither sends nor reads
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_SIGN_IN = b"""<!doctype html><title>rfloc</title><meta name="color-scheme" content="light dark">
<meta name="viewport" content="width=device-width, initial-scale=1">
<form><p>This page needs its token.</p>
<input name="token" type="password" aria-label="Token" autofocus> <button>Open</button></form>"""


class Dashboard:
    """Serves the page, its JSON and the metrics while it is entered as a context manager.

    Port 0 takes a free one. With a `token`, every request needs it.
    """

    def __init__(
        self,
        site: Site,
        host: str,
        port: int,
        token: str | None = None,
        *,
        playback: Playback | None = None,
    ) -> None:
        if token == "":
            raise RflocError("the page's token is empty; make a new one with `rfloc keys`")
        self._timeline: Timeline = playback.timeline if playback else LiveTimeline(site)
        self._coverage = Coverage(site.area)
        routes = Routes(site, self._timeline, self._coverage, playback)
        try:
            self._server = _Server(host, port, token, routes)
        except (OSError, OverflowError) as error:
            raise RflocError(
                f"cannot serve the page on {host} port {port}: {error}; "
                "choose a free port and an address of this machine"
            ) from None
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
        """Never blocks. Call it after every epoch, and at least once a second."""
        self._coverage.add(status)
        self._timeline.publish(status)

    def start_afresh(self) -> None:
        """Forget the floor covered so far. Call it from the thread that publishes."""
        self._coverage.start_afresh()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, token: str | None, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.port: int = self.socket.getsockname()[1]
        self.access = Access(host, self.port, token)
        self.routes = routes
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
        self.server.touch(self.request)
        try:
            response = self._respond()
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

    def _respond(self) -> Response:
        path, _, query_text = self.path.partition("?")
        query, access = dict(parse_qsl(query_text)), self.server.access
        if not access.is_addressed_here(self.headers):
            message = "the Host header names another machine; use the IP address, or set a token"
            raise RefusedError(HTTPStatus.FORBIDDEN, message)
        if path == "/" and access.is_token(query.get("token", "")):
            # Moving on takes the token out of the address bar.
            headers = {"Set-Cookie": access.set_cookie, "Location": "./"}
            return Response(b"", "text/plain", HTTPStatus.SEE_OTHER, headers)
        if access.is_signed_in(self.headers):
            return self.server.routes.get(path, query)
        if path == "/":
            return Response(_SIGN_IN, "text/html; charset=utf-8", HTTPStatus.UNAUTHORIZED)
        message = "the token is missing or wrong; send the header Authorization: Bearer TOKEN"
        raise RefusedError(HTTPStatus.UNAUTHORIZED, message)

    def version_string(self) -> str:
        return "rfloc"

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing: a line a poll would drown the node's own, and one might hold the token."""
