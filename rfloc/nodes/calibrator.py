"""A calibrating command's line to a running site: raw channels out, and a calibration in."""

import secrets
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path

import zmq

from rfloc.base.errors import RflocError
from rfloc.files.output import Closing
from rfloc.nodes import wire
from rfloc.nodes.control import PIECE_BYTES, Overview, Piece, Request
from rfloc.nodes.downlink import Downlink
from rfloc.nodes.held import calibration_id
from rfloc.nodes.keys import CALIBRATOR
from rfloc.nodes.sockets import LINGER_MS, Context, connect
from rfloc.records.raw import RawChannels
from rfloc.records.report import Trouble
from rfloc.site.digests import differing, site_digests
from rfloc.site.schema import Site

ASK_EVERY_S = 0.5
POLL_S = 0.1
PATIENCE_S = 10.0  # with a CPU node that is silent; it outlasts a restart
BUSY = 3  # times as long with one that is connected, whose host may only be overloaded
OFFER_AGAIN_S = 3.0
QUEUE = 4096  # several epochs of the largest site


class Calibrator(Closing):
    """For one thread. Each method raises RflocError if the CPU node refuses or falls silent."""

    def __init__(self, site: Site) -> None:
        self._network, self._digests = site.network, site_digests(site)
        self._peer = wire.Peer("", secrets.randbits(63))
        self._sequence = 0
        self._asked_s = self._heard_s = 0.0
        self._overview: Overview | None = None
        if site.network.keys and not Path(site.network.keys, f"{CALIBRATOR}.key_secret").exists():
            raise RflocError(
                f"{site.network.keys} has no {CALIBRATOR}.key_secret; copy it from the CPU node's "
                "host. If it has none either, run `rfloc keys SITE` there and restart the CPU node"
            )
        self._context: Context = zmq.Context()
        try:
            self._line = Downlink(self._context, site.network, CALIBRATOR, self._peer, QUEUE)
            self._socket = connect(
                self._context, zmq.PUSH, site.network, "reports", CALIBRATOR, QUEUE
            )
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def close(self) -> None:
        self._line.close()
        self._context.destroy(linger=LINGER_MS)

    def overview(self) -> Overview:
        """What the CPU node knows now."""
        while stale := self._line.receive(0):  # a refusal may be among it, and comes only once
            self._read(stale)
        self._overview, self._asked_s, self._heard_s = None, 0.0, time.monotonic()
        while (overview := self._overview) is None:
            self._exchange(())
        return overview

    def channels(self, txs: Sequence[str]) -> Generator[list[RawChannels], None, None]:
        """From now on, what the APs measure of these transmitters. An item comes every 0.1 s."""
        since_ns, self._asked_s = self.overview().time_ns, 0.0
        try:
            while True:
                yield [each for each in self._exchange(txs) if each.stamps.time_ns > since_ns]
        finally:
            self._ask(Request())

    def hand_over(self, content: bytes) -> Overview:
        """Have the CPU node hold a calibration file with this content."""
        id, starts = calibration_id(content), range(0, len(content), PIECE_BYTES)
        overview, offered_s, begun_s = self.overview(), -OFFER_AGAIN_S, time.monotonic()
        while overview.calibration_id != id:
            if time.monotonic() - begun_s > PATIENCE_S * len(starts):
                raise RflocError("the CPU node did not take the calibration; read its log")
            if time.monotonic() - offered_s > OFFER_AGAIN_S * len(starts):
                for index, start in enumerate(starts):
                    part = content[start : start + PIECE_BYTES]
                    self._ask(Request(piece=Piece(id, index, len(starts), part)))
                offered_s = time.monotonic()
            self._exchange(())
            overview = self._overview or overview
        return overview

    def _exchange(self, txs: Sequence[str]) -> list[RawChannels]:
        if time.monotonic() - self._asked_s >= ASK_EVERY_S:
            self._ask(Request(tuple(txs)))
        channels = self._read(self._line.receive(POLL_S))
        if trouble := self._line.trouble:
            raise _error(trouble)
        patience_s = PATIENCE_S * (BUSY if self._line.connected else 1)
        if time.monotonic() - self._heard_s > patience_s:
            raise self._silence()
        return channels

    def _read(self, messages: list[wire.FromCpu]) -> list[RawChannels]:
        for message in messages:
            self._heard_s = time.monotonic()
            if isinstance(message, wire.OverviewMessage):
                self._overview = self._checked(message.overview)
        return [message.channels for message in messages if isinstance(message, wire.RelayMessage)]

    def _ask(self, request: Request) -> None:
        with suppress(zmq.Again):  # not connected yet
            self._socket.send(wire.request(request, self._peer, self._sequence), zmq.NOBLOCK)
            self._sequence += 1
            self._asked_s = time.monotonic()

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
        if self._line.connected:
            return RflocError(
                f"the CPU node at {self._network.fixes} does not answer; check network.reports, "
                "and upgrade rfloc on its host if that is of an earlier release"
            )
        return RflocError(
            f"no CPU node runs at {self._network.fixes}; start the site with `rfloc up`, or check "
            "[network]"
        )


def _error(trouble: Trouble) -> RflocError:
    return RflocError(f"{trouble.cause}; {trouble.remedy}")
