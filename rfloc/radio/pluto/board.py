"""One connection to an AD936x board: its attributes, its faults, and how to mute it."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from rfloc.radio.libiio import INSTALL, iio_versions, load_iio
from rfloc.radio.limits import AD936X_TX_GAIN_DB
from rfloc.radio.pluto.buffers import Buffers
from rfloc.radio.protocol import RadioBusyError, RadioError
from rfloc.radio.tuning import Span, Tuning
from rfloc.radio.wiring import is_forbidden

TIMEOUT_MS = 2000  # ample for a snapshot or a retune; a stall shows within twice this
PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"


class Port(NamedTuple):
    """Where an attribute lives."""

    channel: str
    output: bool
    device: str = PHY


RX_LO, TX_LO = Port("altvoltage0", True), Port("altvoltage1", True)


def receiver(channel: int) -> Port:
    return Port(f"voltage{channel}", False)


def transmitter(channel: int) -> Port:
    return Port(f"voltage{channel}", True)


class Board:
    """An open IIO context. `sdr` is pyadi-iio's object for it."""

    def __init__(self, tuning: Tuning) -> None:
        adi, iio = load_iio()
        self._tuning = tuning
        with self.faults():
            # Not left to pyadi-iio, which reports every failure as "No device found".
            context = iio.Context(tuning.settings.address)
            context.set_timeout(TIMEOUT_MS)
        self.devices = {name: context.find_device(name) for name in (PHY, ADC, DAC)}
        if missing := [name for name, device in self.devices.items() if device is None]:
            raise tuning.refuse(
                f"{tuning.settings.address} has no {missing[0]}, so it is not a one-chip AD936x "
                "board",
                "correct radio.address",
            )
        # Boot variables can fail to take, so only the device knows its channels.
        self.channels = 1 if self.devices[ADC].find_channel("voltage2") is None else 2
        self.sdr: Any = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        self.buffers = Buffers(self.sdr, iio)

    @contextmanager
    def faults(self) -> Iterator[None]:
        """Turn libiio's errors into ours."""
        try:
            yield
        except BaseException as error:
            # A buffer that lives on in a traceback may be collected after its context: a segfault.
            traceback.clear_frames(error.__traceback__)
            if isinstance(error, OSError):
                raise self._explain(error) from None
            raise

    def _explain(self, error: OSError) -> RadioError:
        where = f"{self._tuning.name}: the Pluto at {self._tuning.settings.address}"
        if error.errno == errno.EBUSY:
            return RadioBusyError(
                f"{where} is in use; end the other program, or its autorun.sh, or use another unit"
            )
        if is_forbidden(self._tuning.settings):  # which libiio reports as "No such device"
            return RadioError(
                f"{where} is there, but this user may not open it; run `{INSTALL} && sudo udevadm "
                "trigger -s usb`, or use an ip: address"
            )
        remedy = "check its power, its cable and radio.address"
        return RadioError(f"{where} does not answer ({error.strerror}); {remedy}")

    def identity(self) -> dict[str, str]:
        names = {
            "hw_model": "model",
            "hw_serial": "serial",
            "fw_version": "firmware",
            "ad9361-phy,model": "chip",
        }
        # Text under libiio 0.x, and objects under 1.x.
        attributes = {key: getattr(it, "value", it) for key, it in self.sdr.ctx.attrs.items()}
        return {names[key]: attributes[key] for key in names if key in attributes} | iio_versions()

    def has(self, port: Port, name: str) -> bool:
        return name in self._attributes(port)

    def read(self, port: Port, name: str) -> str:
        return str(self._attribute(port, name).value)

    def number(self, port: Port, name: str) -> float:
        return float(self.read(port, name).split()[0])  # gains end in " dB"

    def span(self, port: Port, name: str) -> Span:
        low, step, high = map(float, self.read(port, f"{name}_available").strip("[] ").split())
        return Span(low, high, step)

    def write(self, port: Port, name: str, value: float | str) -> None:
        self._attribute(port, name).value = str(value)

    def mute(self) -> None:
        """Leave nothing on the air, whatever the last program did, and prove it."""
        self.attenuate()
        self.buffers.stop_sending()
        self.write(TX_LO, "powerdown", 1)  # a running LO leaks a carrier
        self._tuning.check_kept("powerdown", 1, self.number(TX_LO, "powerdown"), 0)

    def attenuate(self) -> None:
        for channel in range(self.channels):
            self.write(transmitter(channel), "hardwaregain", AD936X_TX_GAIN_DB.low)
        # Without a buffer, the converter falls back to these tone generators.
        for tone in self.devices[DAC].channels:
            if tone.id.startswith("altvoltage"):
                self.write(Port(tone.id, True, DAC), "scale", 0.0)

    def close(self) -> None:
        """Buffers first: one that outlives its context crashes the interpreter."""
        self.buffers.stop_receiving()
        self.buffers.stop_sending()
        self.sdr.close()
        del self.buffers, self.sdr, self.devices

    def _attributes(self, port: Port) -> Any:
        channel = self.devices[port.device].find_channel(port.channel, port.output)
        return {} if channel is None else channel.attrs

    def _attribute(self, port: Port, name: str) -> Any:
        if name not in (attributes := self._attributes(port)):
            raise self._tuning.refuse(
                f"the Pluto's firmware has no {name} on {port.channel}",
                "install its maker's latest firmware",
            )
        return attributes[name]
