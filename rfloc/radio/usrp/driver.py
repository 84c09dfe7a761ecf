"""A USRP as a `Radio`: open it in the order that keeps its time, and close it silent."""

import atexit
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S, ComplexArray
from rfloc.radio.scaling import announce, for_converter
from rfloc.radio.throughput import check_usrp_link
from rfloc.radio.tuning import Span, Tuning
from rfloc.radio.usrp import settings
from rfloc.radio.usrp.receiver import Receiver
from rfloc.radio.usrp.sender import Sender
from rfloc.radio.usrp.timebase import MS, Timebase
from rfloc.radio.usrp.unit import Unit, look_up
from rfloc.records.report import Trouble
from rfloc.records.snapshot import Snapshot
from rfloc.site.link_budget import output_of
from rfloc.site.usrp_models import X310, named_model

TUNE_AHEAD_NS = 100 * MS
RESYNCING_BOARDS = ("SBX", "UBX", "OBX")  # how their names start. UHD's "SBX/CBX" is an SBX.

log = logging.getLogger(__name__)


class UsrpRadio:
    """An open USRP, tuned, on time and mute."""

    def __init__(self, tuning: Tuning) -> None:
        check_usrp_link(tuning, found := look_up(tuning))
        model = named_model(tuning.settings.arguments | found)
        self._found = found
        self._unit = unit = Unit(tuning, settings.default_arguments(tuning, model))
        self._closing = ExitStack()
        self._on_close(unit.device.close)
        try:
            with unit.faults():
                self._timebase = Timebase(unit, settings.configure(unit))
                self._open_streams()
                self._timebase.set()
                self.phases_repeat = model is X310 and all(
                    unit.rx_board(channel).startswith(RESYNCING_BOARDS) for channel in tuning.rx
                )
                if self.phases_repeat and len(tuning.rx) > 1:
                    self._retune_together()
                self.hardware = unit.identity()
        except BaseException:
            self.close()
            raise
        self._opened_ns = time.time_ns()
        atexit.register(self.close)

    def transmit(self, cycle: ComplexArray) -> None:
        unit, channel = self._unit, self._unit.tuning.tx[0]
        with unit.faults():
            self._timebase.measure()
            gain_db = settings.wanted_gain_db(unit, "tx", channel)
            highest_db = settings.gain_span(unit, "tx", channel).high
            settings.set_gain(unit, "tx", channel, gain_db)
            self._sender.start(for_converter(cycle))
        self._announce(gain_db, highest_db)

    def _announce(self, gain_db: float, highest_db: float) -> None:
        """By the unit's own model and range of gains, which its address may not tell."""
        tuning = self._unit.tuning
        output = output_of(tuning.signal, tuning.settings, self._found)
        announce(tuning, output._replace(highest_gain_db=highest_db), gain_db)
        if output != output_of(tuning.signal, tuning.settings) and "product" in self._found:
            log.warning(
                f"{tuning.name}: `plan` and `doctor` take this USRP for another model, and "
                f"misjudge its power; add product={self._found['product']} to radio.address"
            )

    def capture(self, samples: int, at_ns: int) -> Snapshot:
        timebase = self._timebase
        with self._unit.faults():
            timebase.measure()
            # The binding refuses NumPy's integers.
            counter = timebase.counter_at(int(at_ns))
            iq = self._receiver.read(int(samples), counter)
        return self._snapshot(iq, counter)

    def capture_next(self, samples: int, period_ns: int) -> Snapshot:
        with self._unit.faults():
            return self._snapshot(*self._receiver.read_next(samples, period_ns))

    def _snapshot(self, iq: ComplexArray, counter: int) -> Snapshot:
        timebase, shared = self._timebase, counter if self._unit.tuning.timed else None
        return Snapshot(iq, timebase.unix_ns(timebase.radio_ns(counter)), shared, self._opened_ns)

    def check(self) -> None:
        with self._unit.faults():
            self._timebase.check()
        if self._unit.tuning.tx:
            self._sender.check()

    @property
    def trouble(self) -> Trouble | None:
        return self._sender.trouble if self._unit.tuning.tx else None

    def retune(self, carrier_hz: float) -> None:
        with self._unit.faults():
            settings.retune(self._unit, carrier_hz)
            self._timebase.wait_for_locks()

    def rx_gains(self) -> Span:
        with self._unit.faults():
            return settings.gain_span(self._unit, "rx", self._unit.tuning.rx[0])

    def read_back(self) -> dict[str, float | str]:
        with self._unit.faults():
            return settings.read_back(self._unit)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._closing.close()

    def _open_streams(self) -> None:
        unit = self._unit
        if unit.tuning.rx:
            self._receiver = Receiver(unit, self._timebase)
            self._on_close(unit.device.closeStream, self._receiver.stream)
        if unit.tuning.tx:
            self._sender = Sender(unit, self._timebase)
            self._on_close(unit.device.closeStream, self._sender.stream)
            self._on_close(settings.attenuate, unit, unit.tuning.tx[0])
            self._on_close(self._sender.stop)

    def _retune_together(self) -> None:
        """On an X3x0, the RESYNCING_BOARDS then come up with the same phases each time.

        Those of an N310 are random, whenever it is tuned.
        """
        unit = self._unit
        at_ns = self._timebase.now_ns() + TUNE_AHEAD_NS
        unit.device.setHardwareTime(at_ns, "CMD")
        for channel in unit.tuning.rx:
            settings.tune(unit, "rx", channel)
        unit.device.setHardwareTime(0, "CMD")
        time.sleep(max(at_ns - self._timebase.now_ns(), 0) / NS_PER_S)
        self._timebase.wait_for_locks()

    def _on_close(self, step: Callable[..., None], *arguments: object) -> None:
        """Steps run last first, and each runs though the radio has gone and the others fail."""

        def attempt() -> None:
            with suppress(RuntimeError, RflocError):
                step(*arguments)

        self._closing.callback(attempt)


def stop_usrp(tuning: Tuning) -> None:
    """Opening a USRP resets it, which ends a burst that a killed program left open."""
    unit = Unit(tuning)
    with unit.faults(), closing(unit.device):
        for channel in range(unit.device.getNumChannels(unit.direction("tx"))):
            settings.attenuate(unit, channel)
