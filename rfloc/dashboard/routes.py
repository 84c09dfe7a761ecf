"""What each address answers. Only a POST changes anything. docs/page.md describes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import TypeAlias

import msgspec

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import encodable, quoted
from rfloc.dashboard import floor, metrics
from rfloc.dashboard.controls import Controls, Wish
from rfloc.dashboard.coverage import Coverage
from rfloc.dashboard.timeline import RecordedTimeline, Timeline
from rfloc.records.status import SiteStatus
from rfloc.site.schema import Site

HTTP_VERSION = 1
CALIBRATION = "/v1/calibration"
_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
# A drawing in SVG keeps its styles and embedded pictures, but runs no script.
_INERT = {"Content-Security-Policy": "sandbox; default-src data:; style-src 'unsafe-inline'"}


@dataclass(frozen=True)
class Response:
    body: bytes
    media_type: str
    code: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


Answer: TypeAlias = Callable[[Mapping[str, str]], Response]


@dataclass(frozen=True)
class Playback:
    """A replay to show in place of the present.

    Attributes:
        name: Tells the viewer which.
        simulated: The ids of the nodes that were, which the site file may no longer show.
    """

    name: str
    timeline: RecordedTimeline
    simulated: Sequence[str] = ()


class RefusedError(RflocError):
    """A request that gets an error for its answer."""

    def __init__(self, code: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.code = code


def as_json(content: Mapping[str, object], code: HTTPStatus = HTTPStatus.OK) -> Response:
    body = msgspec.json.encode({"version": HTTP_VERSION, **content})
    return Response(body, "application/json", code)


class Routes:
    """Turns a path and its query into a response."""

    def __init__(
        self,
        site: Site,
        site_name: str,
        timeline: Timeline,
        coverage: Coverage,
        playback: Playback | None,
        controls: Controls | None,
    ) -> None:
        self._controls = controls
        self._timeline, self._coverage, self._playback = timeline, coverage, playback
        self._beacons = [beacon.id for beacon in site.beacons]
        simulated = playback.simulated if playback else floor.simulated_nodes(site)
        name = encodable(site_name)
        self._site = {**floor.describe(site), "simulated": simulated, "file": name}
        self._site["calibrates"] = controls is not None
        self._files = {
            f"/{file.name}": Response(file.read_bytes(), _MEDIA_TYPES[suffix])
            for file in (files("rfloc.dashboard") / "static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _MEDIA_TYPES
        }
        self._files["/"] = self._files.pop("/index.html")
        if site.area.image is not None:
            self._files["/v1/image"] = Response(*floor.read_image(site.area.image), headers=_INERT)
        self._routes: dict[str, tuple[Answer, tuple[str, ...]]] = {
            "/v1/site": (self._get_site, ()),
            "/v1/status": (self._get_status, ("at",)),
            "/v1/fixes": (self._get_fixes, ("after", "at")),
            "/v1/coverage": (self._get_coverage, ("after", "at", "ue")),
            "/metrics": (self._get_metrics, ()),
        }

    def get(self, path: str, query: Mapping[str, str], forbidden: str | None) -> Response:
        """`forbidden` says why the asker may not calibrate."""
        if path in self._files:
            return self._files[path]
        if path == "/v1/image":
            raise RefusedError(HTTPStatus.NOT_FOUND, "the site has no floor plan; set area.image")
        routes = self._routes | {CALIBRATION: (partial(self._get_calibration, forbidden), ())}
        if path not in routes:
            raise RefusedError(HTTPStatus.NOT_FOUND, f"no such route; {suggest(path, routes)}")
        answer, keys = routes[path]
        for key in query.keys() - keys:  # refused, so that a later release may give it a meaning
            message = f"{path} has no parameter {quoted(key)}; {suggest(key, keys)}"
            raise RefusedError(HTTPStatus.BAD_REQUEST, message)
        return answer(query)

    def post(self, path: str, body: bytes) -> Response:
        """From one who may calibrate."""
        if path != CALIBRATION:
            raise RefusedError(HTTPStatus.NOT_FOUND, f"only {CALIBRATION} takes a POST")
        controls = self._live_controls()
        try:
            controls.follow(msgspec.json.decode(body, type=Wish))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            message = f'the body is no wish ({error!s:.200}); send such as {{"action": "walk"}}'
            raise RefusedError(HTTPStatus.BAD_REQUEST, message) from None
        except RflocError as error:
            raise RefusedError(HTTPStatus.CONFLICT, str(error)) from None
        return as_json({**controls.state(), "forbidden": None}, HTTPStatus.ACCEPTED)

    def _get_calibration(self, forbidden: str | None, query: Mapping[str, str]) -> Response:
        return as_json({**self._live_controls().state(), "forbidden": forbidden})

    def _live_controls(self) -> Controls:
        if self._controls is None:
            message = "nothing here can be calibrated; that takes a live site without --method"
            raise RefusedError(HTTPStatus.NOT_FOUND, message)
        return self._controls

    def _get_site(self, query: Mapping[str, str]) -> Response:
        replay = self._playback
        playback = replay and {"name": replay.name, "span_s": replay.timeline.span_s}
        return as_json({**self._site, "playback": playback})

    def _get_status(self, query: Mapping[str, str]) -> Response:
        return as_json(msgspec.structs.asdict(self._status(query)))

    def _get_fixes(self, query: Mapping[str, str]) -> Response:
        if "after" in query:
            fixes = self._timeline.fixes(_seconds(query, "after"), _seconds(query, "at"))
        else:
            fixes = [ue.fix for ue in self._status(query).ues if ue.fix and ue.reason is None]
        return as_json({"fixes": fixes})

    def _get_coverage(self, query: Mapping[str, str]) -> Response:
        after_s = _seconds(query, "after") if "after" in query else -math.inf
        from_m = self._place_of(query) if "ue" in query else None
        return as_json(self._coverage.between(after_s, _seconds(query, "at"), from_m))

    def _place_of(self, query: Mapping[str, str]) -> tuple[float, float] | None:
        fixes = {ue.id: ue.fix for ue in self._status(query).ues}
        if (ue := query["ue"]) not in fixes:
            raise RefusedError(HTTPStatus.BAD_REQUEST, f"no such UE; {suggest(ue, fixes)}")
        return (fix.x_m, fix.y_m) if (fix := fixes[ue]) else None

    def _get_metrics(self, query: Mapping[str, str]) -> Response:
        text = metrics.metrics_text(self._status(query), self._beacons)
        return Response(text, metrics.MEDIA_TYPE)

    def _status(self, query: Mapping[str, str]) -> SiteStatus:
        if math.isfinite(_seconds(query, "at")) and not self._playback:
            raise RefusedError(HTTPStatus.BAD_REQUEST, "a live node has only the present; drop at")
        if (status := self._timeline.status(_seconds(query, "at"))) is None:
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "still starting; ask again shortly")
        return status


def _seconds(query: Mapping[str, str], key: str) -> float:
    """The time that the query gives, or else the end of time."""
    try:
        seconds = float(query.get(key, math.inf))
    except ValueError:
        seconds = math.nan
    if math.isnan(seconds):
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"{key} is not a number; give a time_s")
    return seconds
