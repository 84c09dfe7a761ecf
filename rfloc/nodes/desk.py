"""The CPU node's side of calibrating a running site.

It passes the APs' raw channels on to whoever asked, takes the calibration that comes back, and
says what each AP is to send and to use.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.nodes import wire
from rfloc.nodes.control import OWN_FILE, ApState, Order, Overview, Piece
from rfloc.nodes.held import HeldCalibration
from rfloc.nodes.outlet import Outlet
from rfloc.nodes.uplink import trouble_of
from rfloc.records.raw import RawChannels
from rfloc.records.report import ReportBatch, Trouble

LEASE_S = 3.0  # a command asks twice a second; one that has stalled is sent no more
ASKERS = 8  # commands that are remembered, as a survey falls silent between its points


@dataclass
class _Session:
    asked_s: float = 0.0
    channels_of: tuple[str, ...] = ()
    offered_id: str = ""
    pieces: dict[int, bytes] = field(default_factory=dict)
    refusal: Trouble | None = None


class Desk:
    """`held` is None where the CPU node's method knows no calibration.

    Attributes:
        on_new_asker: Called when a command first asks for channels: a walk or a survey begins.
    """

    def __init__(self, outlet: Outlet, held: HeldCalibration | None, method: str) -> None:
        self._outlet, self._held, self._method = outlet, held, method
        self._sessions: dict[wire.Peer, _Session] = {}
        self._askers: deque[wire.Peer] = deque(maxlen=ASKERS)
        self.on_new_asker: Callable[[], None] = lambda: None

    @property
    def holds_one(self) -> bool:
        return bool(self._held and self._held.id)

    def order_for(
        self, ap: str, state: ApState | None, trouble: Trouble | None, now_s: float
    ) -> Order:
        """`state` is what that AP last said, if anything."""
        wanted = {tx for session in self._live(now_s).values() for tx in session.channels_of}
        order = Order("run", trouble, tuple(sorted(wanted)))
        if self._held is None or (state and state.calibration_id in (OWN_FILE, self._held.id)):
            return order
        return replace(order, calibration_id=self._held.id, calibration=self._held.part_for(ap))

    def placed(self, batch: ReportBatch, state: ApState | None) -> ReportBatch:
        """With the places of the calibration that its AP was handed."""
        own_file = state and state.calibration_id == OWN_FILE
        return self._held.placed(batch) if self._held and not own_file else batch

    def pass_on(self, channels: RawChannels, now_s: float) -> None:
        for peer, session in self._live(now_s).items():
            if session.channels_of:
                self._outlet.tell(peer, channels)

    def answer(self, message: wire.RequestMessage, overview: Overview, now_s: float) -> None:
        """`overview` holds what the CPU node knows of the site."""
        session = self._live(now_s).setdefault(message.peer, _Session())
        session.asked_s, session.channels_of = now_s, message.request.channels_of
        if session.channels_of and message.peer not in self._askers:
            self._askers.append(message.peer)
            self.on_new_asker()
        if (held := self._held) is None:
            session.refusal = Trouble(
                f'the CPU node runs the method "{self._method}", which knows no calibration',
                "start the site without --method",
            )
        else:
            try:
                held.check_writable()
                if piece := message.request.piece:
                    _add(piece, session, held)
            except RflocError as error:
                session.refusal = trouble_of(error)
            file = str(held.path).encode(errors="replace").decode()
            earlier = held.earlier.encode(errors="replace").decode()
            overview = replace(overview, calibration_id=held.id, file=file, earlier_file=earlier)
        self._outlet.tell(message.peer, replace(overview, refusal=session.refusal))

    def _live(self, now_s: float) -> dict[wire.Peer, _Session]:
        for peer, session in list(self._sessions.items()):
            if now_s - session.asked_s > LEASE_S or not self._outlet.is_open(peer):
                del self._sessions[peer]
        return self._sessions


def _add(piece: Piece, session: _Session, held: HeldCalibration) -> None:
    if piece.calibration_id != session.offered_id:
        session.offered_id, session.pieces, session.refusal = piece.calibration_id, {}, None
    session.pieces[piece.index] = piece.content
    if all(index in session.pieces for index in range(piece.count)):
        pieces, session.pieces = session.pieces, {}
        held.set(b"".join(pieces[index] for index in range(piece.count)))
