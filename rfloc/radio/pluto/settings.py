"""Set all of an AD936x's state, since it keeps what the last program left, and read it back."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from rfloc.radio.limits import (
    AD936X_RATE_HZ,
    AD936X_TX_GAIN_DB,
    STOCK_BANDWIDTH_HZ,
    TWO_CHANNEL_RATE_HZ,
)
from rfloc.radio.pluto.board import ADC, DAC, PHY, RX_LO, TX_LO, Board, Port, receiver, transmitter
from rfloc.radio.pluto.boot import RUN_SCRIPT, narrow_tuning, one_channel
from rfloc.radio.tuning import Span, Tuning, agree

SLACK_HZ = 10  # the synthesisers step by a few hertz
# Quadrature tracking moves each channel's phase, and angles with it. DC tracking only acts on
# the carrier's own subcarrier, which is empty.
TRACKING = {
    "quadrature_tracking_en": 0,
    "rf_dc_offset_tracking_en": 1,
    "bb_dc_offset_tracking_en": 1,
}


class Settings:
    """What this process has set on a board."""

    def __init__(self, board: Board, tuning: Tuning) -> None:
        self._board, self._tuning = board, tuning
        self._kept: dict[tuple[Port, str], tuple[float | str, float]] = {}

    def check_limits(self) -> None:
        """Hold the site against what the unit says of itself. Changes nothing."""
        board, tuning = self._board, self._tuning
        identity = board.identity()
        tuning.check_channels("this Pluto", board.channels, *one_channel(identity))
        device = narrow_tuning(identity, board.channels)
        tuning.check_carrier(device, board.span(RX_LO, "frequency"), RUN_SCRIPT)
        highest_hz = board.span(receiver(0), "sampling_frequency").high
        self._check_rate(Span(AD936X_RATE_HZ.low, highest_hz))

    def apply(self) -> None:
        """Tune, and leave the transmitter mute."""
        board = self._board
        board.devices[PHY].attrs["ensm_mode"].value = "fdd"  # asleep, it refuses all else
        board.attenuate()
        try:
            board.write(TX_LO, "powerdown", 0)  # retuning calibrates the transmitter, on its LO
            board.sdr.loopback = 0
            self._set_rate()
            self._set_paths()
        finally:
            board.mute()

    def unmute(self) -> None:
        self.set(TX_LO, "powerdown", 0)  # tuning alone does not wake it
        gain_db = self._tuning.gain_db("tx", "a Pluto", AD936X_TX_GAIN_DB)
        self.set(transmitter(self._tuning.tx[0]), "hardwaregain", gain_db)

    def retune(self, carrier_hz: float) -> None:
        """Move the receivers alone. Each band has its own gains, so the nearest is taken."""
        self._tuning.check_retune(carrier_hz, self._board.span(RX_LO, "frequency"))
        self.set(RX_LO, "frequency", round(carrier_hz), SLACK_HZ)
        for port in map(receiver, self._tuning.rx):
            gain_db = float(self._kept[port, "hardwaregain"][0])
            self.set(port, "hardwaregain", self.rx_gains().nearest(gain_db))

    def rx_gains(self) -> Span:
        return self._board.span(receiver(self._tuning.rx[0]), "hardwaregain")

    def read_back(self) -> dict[str, float | str]:
        return {
            f"{port.device} {'out' if port.output else 'in'} {port.channel} {name}": self._read(
                port, name, value
            )
            for (port, name), (value, _) in self._kept.items()
        }

    def set(self, port: Port, name: str, value: float | str, slack: float = 0.0) -> None:
        with self._refusals(name, value):
            self._board.write(port, name, value)
        self._keep(port, name, value, slack)

    def changed(self) -> str | None:
        """The name of a setting that is no longer as it was set."""
        for (port, name), (value, slack) in self._kept.items():
            if not agree(value, self._read(port, name, value), slack):
                return name
        return None

    def _set_rate(self) -> None:
        board, rate_hz = self._board, round(self._tuning.signal.sample_rate_hz)
        with self._refusals("sampling_frequency", rate_hz):
            try:
                board.sdr.sample_rate = rate_hz  # also loads a filter that suits the rate
            except OSError as error:
                if error.errno == errno.EINVAL and board.channels == 2:
                    self._check_rate(TWO_CHANNEL_RATE_HZ)
                raise
        self._keep(receiver(0), "sampling_frequency", rate_hz, SLACK_HZ)
        self._keep(Port("out", False), "voltage_filter_fir_en", 1, 0)
        # A Pluto's FPGA can divide the rate by eight, and other programs leave that on.
        exact_hz = round(board.number(receiver(0), "sampling_frequency"))
        for port in (Port("voltage0", False, ADC), Port("voltage0", True, DAC)):
            if board.has(port, "sampling_frequency_available"):
                self.set(port, "sampling_frequency", exact_hz, SLACK_HZ)

    def _set_paths(self) -> None:
        board, tuning = self._board, self._tuning
        self._set_filter(receiver(0))
        self._set_filter(transmitter(0))
        for port in [RX_LO] * bool(tuning.rx) + [TX_LO] * bool(tuning.tx):
            board.write(port, "powerdown", 0)
            self.set(port, "frequency", round(tuning.signal.carrier_hz), SLACK_HZ)
        for port in map(receiver, tuning.rx):
            # In this order: a gain needs manual mode, and its range depends on the carrier.
            self.set(port, "gain_control_mode", "manual")
            gain_db = tuning.gain_db("rx", "this Pluto", board.span(port, "hardwaregain"))
            self.set(port, "hardwaregain", gain_db)
            for name, enabled in TRACKING.items():
                self.set(port, name, enabled)

    def _set_filter(self, port: Port) -> None:
        """As wide as the sample rate allows, so that it is flat over the band."""
        board, rate_hz = self._board, self._tuning.signal.sample_rate_hz
        width_hz = round(board.span(port, "rf_bandwidth").nearest(rate_hz))
        with self._refusals("rf_bandwidth", width_hz):
            board.write(port, "rf_bandwidth", width_hz)
        if board.number(port, "rf_bandwidth") == STOCK_BANDWIDTH_HZ < width_hz:
            # A stock chip advertises more, and then clamps it in silence.
            self._tuning.check_bandwidth("this Pluto", STOCK_BANDWIDTH_HZ, RUN_SCRIPT)
            width_hz = round(STOCK_BANDWIDTH_HZ)
        self._keep(port, "rf_bandwidth", width_hz, 0)

    def _check_rate(self, span: Span) -> None:
        device = "this Pluto" + " with two channels" * (self._board.channels == 2)
        spare = self._board.channels == 2 and self._tuning.top_channel == 0
        self._tuning.check_rate(device, span, RUN_SCRIPT if spare else "")

    def _keep(self, port: Port, name: str, value: float | str, slack: float) -> None:
        self._tuning.check_kept(name, value, self._read(port, name, value), slack)
        self._kept[port, name] = value, slack

    def _read(self, port: Port, name: str, like: float | str) -> float | str:
        read = self._board.read if isinstance(like, str) else self._board.number
        return read(port, name)

    @contextmanager
    def _refusals(self, name: str, value: float | str) -> Iterator[None]:
        """A value that the device rejects will be rejected after reopening too."""
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
            raise self._tuning.refuse(
                f"this Pluto rejects {name} = {value} ({error.strerror})",
                "choose another value, or install its maker's latest firmware",
            ) from None
