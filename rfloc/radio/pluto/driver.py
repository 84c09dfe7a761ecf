"""A Pluto as a `Radio`: a cyclic buffer to send, and one fresh buffer for each snapshot.

USB carries a fraction of the sample rate and there are no timestamps, so buffers are never
joined, and a snapshot's time is the host's when it was asked for.
"""

import atexit
import logging
import time
from contextlib import closing, suppress

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.radio.pluto.board import Board
from rfloc.radio.pluto.samples import ADC_FULL_SCALE, to_counts
from rfloc.radio.pluto.settings import Settings
from rfloc.radio.protocol import UNMUTED, RadioError
from rfloc.radio.recovery import Losses
from rfloc.radio.scaling import announce
from rfloc.radio.throughput import check_pluto_link
from rfloc.radio.tuning import Span, Tuning
from rfloc.records.report import Trouble
from rfloc.records.snapshot import Snapshot
from rfloc.site.link_budget import PLUTO, tx_gain_db

log = logging.getLogger(__name__)


class PlutoRadio:
    """An open Pluto, tuned and mute."""

    phases_repeat = False
    trouble: Trouble | None = None

    def __init__(self, tuning: Tuning) -> None:
        check_pluto_link(tuning)
        self._tuning = tuning
        self._losses = Losses(tuning.name)
        self._on_air = False
        self._board = board = Board(tuning)
        self._open = True
        self._settings = Settings(board, tuning)
        try:
            with board.faults():
                board.buffers.claim()
                self._settings.check_limits()
                self._settings.apply()
            self.hardware = board.identity()
        except BaseException:
            self.close()
            raise
        self._opened_ns = time.time_ns()
        atexit.register(self.close)

    def transmit(self, cycle: ComplexArray) -> None:
        with self._board.faults():
            self._on_air = True
            self._board.buffers.send(self._tuning.tx, to_counts(cycle))
            self._settings.unmute()
        announce(self._tuning, PLUTO, tx_gain_db(self._tuning.signal, self._tuning.settings))

    def capture(self, samples: int, at_ns: int) -> Snapshot:
        with self._board.faults():
            self._board.buffers.prepare(self._tuning.rx, samples)
            time.sleep(max(at_ns - time.time_ns(), 0) / NS_PER_S)
            time_ns = time.time_ns()
            counts = self._board.buffers.receive()
        if counts.shape[1] < samples:
            raise self._losses.add(
                f"the Pluto delivered {counts.shape[1]} of {samples} samples",
                "check its USB cable and power",
            )
        self._losses.clear()
        iq = counts[:, :samples].astype(np.complex64) / np.float32(ADC_FULL_SCALE)
        return Snapshot(iq, time_ns, opened_ns=self._opened_ns)

    def check(self) -> None:
        with self._board.faults():
            changed = self._settings.changed()
        # Not a RadioError: reopening would undo someone's `rfloc radio stop`.
        if self._on_air and changed in ("hardwaregain", "powerdown"):
            raise self._tuning.refuse(
                "another program muted the Pluto or changed its power", "start this node again"
            )
        if changed:
            raise RadioError(
                f"{self._tuning.name}: another program changed the Pluto's {changed}; end it"
            )

    def retune(self, carrier_hz: float) -> None:
        with self._board.faults():
            self._settings.retune(carrier_hz)

    def rx_gains(self) -> Span:
        with self._board.faults():
            return self._settings.rx_gains()

    def read_back(self) -> dict[str, float | str]:
        with self._board.faults():
            return self._settings.read_back()

    def close(self) -> None:
        if not self._open:
            return
        self._open = False
        atexit.unregister(self.close)
        with closing(self._board), suppress(RflocError), self._board.faults():
            if self._on_air:
                self._board.mute()
                self._on_air = False
        if self._on_air:  # the connection broke, but the unit may still be there, and radiating
            try:
                stop_pluto(self._tuning)
            except RflocError:
                self.trouble = UNMUTED
                log.warning("%s: %s; %s", self._tuning.name, UNMUTED.cause, UNMUTED.remedy)


def stop_pluto(tuning: Tuning) -> None:
    """Mute a Pluto, whoever left it on."""
    with closing(Board(tuning)) as board, board.faults():
        board.mute()
