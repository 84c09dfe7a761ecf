"""The CPU node's side of calibrating a running site.

It passes the APs' raw channels on to whoever asked, takes the calibration that comes back, and
says what each AP is to send and to use. The disk is left to a thread, so that it holds up no fix.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import encodable
from rfloc.nodes import wire
from rfloc.nodes.board import Board
from rfloc.nodes.control import OWN_FILE, ApState, Order, Overview, Piece
from rfloc.nodes.held import HeldCalibration, Stored
from rfloc.nodes.outlet import Outlet
from rfloc.nodes.uplink import trouble_of
from rfloc.records.raw import RawChannels
from rfloc.records.report import ReportBatch, Trouble

LEASE_S = 3.0  # a command asks several times a second; one that has stalled is sent no more
GONE_S = 15.0  # and then the page no longer waits for it


@dataclass
class _Session:
    """It lasts for as long as a command's line is open."""

    peer: wire.Peer
    asked_s: float = 0.0
    channels_of: tuple[str, ...] = ()
    has_listened: bool = False
    offered_id: str = ""
    pieces: dict[int, bytes] = field(default_factory=dict)
    storing_id: str = ""
    stored_id: str = ""
    refusal: Trouble | None = None


class Desk:
    """`held` is None where the CPU node's method knows no calibration.

    Attributes:
        on_new_asker: Called when a command first asks for channels: a walk or a survey begins.
    """

    def __init__(self, outlet: Outlet, held: HeldCalibration | None, method: str) -> None:
        self._outlet, self._held, self._method = outlet, held, method
        self._sessions: dict[wire.Peer, _Session] = {}
        self._disk = ThreadPoolExecutor(1)
        self._errands: deque[tuple[_Session, Future[Stored | None]]] = deque()
        self.on_new_asker: Callable[[], None] = lambda: None
        self.board = Board()
        self.board.calibrated(held.made_s if held else None, None)

    def close(self) -> None:
        """A calibration that has arrived is still written."""
        self._disk.shutdown()

    @property
    def holds_one(self) -> bool:
        return bool(self._held and self._held.id)

    def order_for(
        self, ap: str, state: ApState | None, trouble: Trouble | None, now_s: float
    ) -> Order:
        """`state` is what that AP last said, if anything."""
        wanted = {tx for session in self._listening(now_s) for tx in session.channels_of}
        order = Order("run", trouble, tuple(sorted(wanted)))
        if self._held is None or (state and state.calibration_id in (OWN_FILE, self._held.id)):
            return order
        return replace(order, calibration_id=self._held.id, calibration=self._held.part_for(ap))

    def placed(self, batch: ReportBatch, state: ApState | None) -> ReportBatch:
        """With the places of the calibration that its AP was handed."""
        own_file = state and state.calibration_id == OWN_FILE
        return self._held.placed(batch) if self._held and not own_file else batch

    def pass_on(self, channels: RawChannels, now_s: float) -> None:
        for session in self._listening(now_s):
            self._outlet.tell(session.peer, channels)

    def answer(self, message: wire.RequestMessage, overview: Overview, now_s: float) -> None:
        """`overview` holds what the CPU node knows of the site."""
        peer, request = message.peer, message.request
        if not self._outlet.is_open(peer):
            return
        session = self._sessions.get(peer) or self._open(peer)
        session.asked_s, session.channels_of = now_s, request.channels_of
        if session.channels_of and not session.has_listened:
            session.has_listened = True
            self.on_new_asker()
        if request.activity:
            overview = replace(overview, tap=self.board.show(peer, request.activity))
        if held := self._held:
            if request.piece:
                self._add(request.piece, session, held)
            file, earlier = encodable(held.path), encodable(held.earlier)
            overview = replace(overview, calibration_id=held.id, file=file, earlier_file=earlier)
        overview = replace(overview, storing_id=session.storing_id, stored_id=session.stored_id)
        self._outlet.tell(
            peer, replace(overview, refusal=session.refusal, answers=message.sequence)
        )

    def tend(self, now_s: float) -> None:
        """Take up what the disk has finished, and forget the commands that have gone."""
        while self._errands and self._errands[0][1].done():
            self._finish(*self._errands.popleft())
        for peer in [peer for peer in self._sessions if not self._outlet.is_open(peer)]:
            del self._sessions[peer]
        if (shown := self.board.notice.peer) and self.board.is_busy:
            session = self._sessions.get(shown)
            if session is None or now_s - session.asked_s > GONE_S:
                self.board.hung_up()

    def _open(self, peer: wire.Peer) -> _Session:
        session = self._sessions[peer] = _Session(peer)
        if self._held:
            self._errands.append((session, self._disk.submit(self._held.check_writable)))
        else:
            session.refusal = Trouble(
                f'the CPU node runs the method "{self._method}", which knows no calibration',
                "start the site without --method",
            )
        return session

    def _add(self, piece: Piece, session: _Session, held: HeldCalibration) -> None:
        if session.storing_id or piece.calibration_id == session.stored_id:
            return  # offered again, by a command that has not heard yet
        if piece.calibration_id != session.offered_id:
            session.offered_id, session.pieces, session.refusal = piece.calibration_id, {}, None
        session.pieces[piece.index] = piece.content
        if all(index in session.pieces for index in range(piece.count)):
            content = b"".join(session.pieces[index] for index in range(piece.count))
            session.pieces, session.storing_id = {}, piece.calibration_id
            self._errands.append((session, self._disk.submit(held.store, content)))

    def _finish(self, session: _Session, errand: Future[Stored | None]) -> None:
        try:
            stored = errand.result()
        except RflocError as error:
            session.storing_id, session.refusal = "", trouble_of(error)
            return
        if stored and self._held:
            self._held.hold(stored)
            session.storing_id, session.stored_id = "", stored.id
            self.board.calibrated(self._held.made_s, session.peer)

    def _listening(self, now_s: float) -> list[_Session]:
        sessions = self._sessions.values()
        return [each for each in sessions if each.channels_of and now_s - each.asked_s <= LEASE_S]
