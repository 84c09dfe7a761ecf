"""A calibrating command's line to a running site: raw channels out, and a calibration in.

A thread keeps asking and listening, so the page hears of the command while that fits or waits for
a key, and channels are kept while it is busy. The CPU node may restart at any time.
"""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import zmq

from rfloc.base.errors import RflocError
from rfloc.files.output import Closing
from rfloc.nodes import wire
from rfloc.nodes.connection import Connection
from rfloc.nodes.control import PIECE_BYTES, Overview, Piece, Request
from rfloc.nodes.downlink import Downlink
from rfloc.nodes.held import calibration_id
from rfloc.nodes.keys import CALIBRATOR
from rfloc.nodes.own_time import Stopwatch
from rfloc.nodes.sockets import LINGER_MS, Context
from rfloc.records.activity import Activity, Tap
from rfloc.records.raw import RawChannels
from rfloc.records.report import Trouble
from rfloc.site.digests import differing, site_digests
from rfloc.site.schema import Site

ASK_EVERY_S = 0.2
POLL_S = 0.05
PATIENCE_S = 10.0  # with a CPU node that is silent; it outlasts a restart
SLOW_DISK_S = 3.0
OFFERS = 3  # that may get lost on the way, as in such a restart
QUEUE = 4096  # several epochs of the largest site

log = logging.getLogger(__name__)


class Calibrator(Closing):
    """For one thread. Each method raises RflocError if the CPU node refuses or falls silent.

    Attributes:
        activity: What the page is to show of this command.
    """

    def __init__(self, site: Site) -> None:
        network = self._network = site.network
        self._digests, self._peer = site_digests(site), wire.Peer("", secrets.randbits(63))
        self.activity: Activity | None = None
        self._wanted: tuple[str, ...] = ()
        self._pieces: deque[Piece] = deque()
        self._channels: deque[RawChannels] = deque()
        self._overview: Overview | None = None
        self._sequence, self._due_s, self._has_offered = 0, 0.0, False
        self._closing, self._lock = False, threading.Lock()
        if network.keys and not Path(network.keys, f"{CALIBRATOR}.key_secret").exists():
            raise RflocError(
                f"{network.keys} has no {CALIBRATOR}.key_secret; copy it from the CPU node's "
                "host. If it has none either, run `rfloc keys SITE` there and restart the CPU node"
            )
        self._context: Context = zmq.Context()
        try:
            self._line = Downlink(self._context, network, CALIBRATOR, [self._peer.topic], QUEUE)
            self._out = Connection(self._context, zmq.PUSH, network, "reports", CALIBRATOR, QUEUE)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._thread = threading.Thread(target=self._exchange, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self._line.close()
        self._out.close()
        self._context.destroy(linger=LINGER_MS)

    @property
    def tap(self) -> Tap | None:
        """The last one on the page."""
        overview = self._overview
        return overview.tap if overview else None

    def overview(self, patience_s: float = PATIENCE_S) -> Overview:
        """What the CPU node knows now, once it has had all that we have to say."""
        return self._answer(self._ask_now(), patience_s)

    def channels(self, txs: Sequence[str]) -> Generator[list[RawChannels], None, None]:
        """From now on, what the APs measure of these transmitters. An item comes every 0.05 s."""
        since_ns = self.overview().time_ns
        self._channels.clear()
        self._wanted = tuple(txs)
        self._ask_now()
        begun: set[str] = set()  # all that follows an AP's first is newer, whatever its stamp
        try:
            for overview in self.overviews():
                since_ns = min(since_ns, overview.time_ns if overview else since_ns)
                fresh = []
                while self._channels:
                    each = self._channels.popleft()
                    if each.stamps.ap in begun or each.stamps.time_ns > since_ns:
                        begun.add(each.stamps.ap)
                        fresh.append(each)
                yield fresh
        finally:
            self._wanted = ()

    def hand_over(self, content: bytes) -> Overview:
        """Have the CPU node write a calibration file with this content, however slow its disk."""
        id, starts = calibration_id(content), range(0, len(content), PIECE_BYTES)
        pieces = [
            Piece(id, index, len(starts), content[start : start + PIECE_BYTES])
            for index, start in enumerate(starts)
        ]
        self.overview()
        for _ in range(OFFERS):
            overview, waited = self._answer(self._ask_now(pieces)), Stopwatch()
            while overview.storing_id == id and waited.elapsed_s() < SLOW_DISK_S:
                overview = self.overview()
            if overview.storing_id == id:
                log.warning("the CPU node has the calibration, and waits for its disk")
            while overview.storing_id == id:
                overview = self.overview()
            if id == (overview.calibration_id if overview.answers is None else overview.stored_id):
                return overview
        raise RflocError("the CPU node did not take the calibration; read its log")

    def overviews(self, patience_s: float = PATIENCE_S) -> Iterator[Overview | None]:
        """The latest, every 0.05 s, for as long as new ones keep coming."""
        last, silence = None, Stopwatch()
        while True:
            time.sleep(POLL_S)
            if trouble := self._line.trouble or self._out.trouble:
                raise _error(trouble)
            if (overview := self._overview) is not last:
                last, silence = overview, Stopwatch()
            elif silence.elapsed_s() > patience_s:
                raise self._silence()
            yield overview and self._checked(overview)

    def _ask_now(self, pieces: Sequence[Piece] = ()) -> int:
        """Send these in place of any that wait. Returns the number of the last request."""
        with self._lock:
            self._pieces, self._due_s = deque(pieces), 0.0
            return self._sequence + max(len(pieces) - 1, 0)

    def _answer(self, request: int, patience_s: float = PATIENCE_S) -> Overview:
        before = self._overview
        return next(
            each
            for each in self.overviews(patience_s)
            if each and (each is not before if each.answers is None else each.answers >= request)
        )

    def _exchange(self) -> None:
        while not self._closing:
            self._out.tend()
            with self._lock, suppress(zmq.Again):  # not connected
                self._ask()
            for message in self._line.receive(POLL_S):
                if isinstance(message, wire.OverviewMessage):
                    self._overview = message.overview
                elif isinstance(message, wire.RelayMessage) and self._wanted:
                    self._channels.append(message.channels)

    def _ask(self) -> None:
        while self._pieces or time.monotonic() >= self._due_s:
            request = Request(self._wanted, next(iter(self._pieces), None), self.activity)
            self._out.socket.send(wire.request(request, self._peer, self._sequence), zmq.NOBLOCK)
            self._sequence, self._due_s = self._sequence + 1, time.monotonic() + ASK_EVERY_S
            if request.piece:
                self._pieces.popleft()
                self._has_offered = True

    def _checked(self, overview: Overview) -> Overview:
        if overview.refusal:
            raise _error(overview.refusal)
        if sections := differing(self._digests, overview.site):
            raise RflocError(
                f"the site file differs from the CPU node's in: {', '.join(sections)}; give every "
                "host the same one, and restart the nodes"
            )
        return overview

    def _silence(self) -> RflocError:
        network, cause = self._network, f"the CPU node at {self._network.fixes} does not answer"
        remedy = "check the load on its host"
        if not self._line.connected:
            cause = f"no CPU node runs at {network.fixes}"
            remedy = "start the site with `rfloc up SITE`, or check [network]"
        elif not self._out.connected:
            cause, remedy = f"no CPU node listens at {network.reports}", "check network.reports"
        elif not self._overview:
            remedy += ", and upgrade rfloc there if that is of release 0.1"
        doubt = ", though it may have taken the calibration" * self._has_offered
        return RflocError(f"{cause}{doubt}; {remedy}")


def _error(trouble: Trouble) -> RflocError:
    return RflocError(f"{trouble.cause}; {trouble.remedy}")
