"""An emulated Pluto: the AD936x driver's attributes, limits and traps."""

import errno
import math

import numpy as np

from hil.emulators.air import Emission
from hil.emulators.iiod import Iiod, refusal
from hil.emulators.pluto_buffers import RxBuffer, TxBuffer

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
RX_LO, TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
RATE = "sampling_frequency"
LARGEST_BLOCK = 64 << 20
TONE_DBM = 6.0

# Chip, channels, tuning range, highest rate.
MODELS = {
    "stock": ("ad9363a", 1, (325_000_000, 3_800_000_000), 61_440_000),
    "wide": ("ad9364", 1, (70_000_000, 6_000_000_000), 61_440_000),
    "two-channel": ("ad9361", 2, (70_000_000, 6_000_000_000), 30_720_000),
    "undone": ("ad9361", 1, (70_000_000, 6_000_000_000), 61_440_000),
    "narrow-two-channel": ("ad9363a", 2, (325_000_000, 3_800_000_000), 30_720_000),
    "revision-b": ("ad9364", 1, (70_000_000, 6_000_000_000), 61_440_000),
    "fmcomms2": ("ad9361", 2, (70_000_000, 6_000_000_000), 61_440_000),
}


class Pluto(Iiod):
    """Attributes:
    ignored: Names of attributes whose writes succeed and do nothing.
    short_reads: How many of the next snapshots come back cut in half.
    dead_channels: Receivers whose cable is off.
    swapped: Whether its receivers deliver Q before I.
    writes: How many attributes have been written.
    ever_sent: Whether samples have ever been pushed.
    """

    def __init__(self, medium, node_id, model="two-channel"):
        self.medium = medium
        self.chip, self.channels, self._carriers_hz, self.highest_rate_hz = MODELS[model]
        self.ignored, self.dead_channels = set(), set()
        self.short_reads = self.writes = 0
        self.ever_sent = self.swapped = False
        revision = "B" if model == "revision-b" else "C"
        self.context = {
            "hw_model": f"emulated PlutoSDR Rev.{revision} (Z7010-{self.chip.upper()})",
            "hw_serial": f"serial-of-{model}",
            "fw_version": "v0.39",
            "ad9361-phy,model": self.chip,
        }
        self._boot()
        super().__init__()
        self.address = f"ip:127.0.0.1:{self.port}"
        medium.join(self, node_id)

    def plug(self):
        self._boot()
        super().plug()

    def _boot(self):
        self.buffers, self._blocks = {}, {ADC: 4, DAC: 4}
        rate = {"sampling_frequency": "30720000", "sampling_frequency_available": ""}
        rates = {**rate, "sampling_frequency_available": f"[2083333 1 {self.highest_rate_hz}]"}
        lo = {
            "frequency": "2400000000",
            "frequency_available": "[{} 1 {}]".format(*self._carriers_hz),
            "powerdown": "0",
        }
        self.attributes = {
            (PHY, ""): {"ensm_mode": "fdd", "filter_fir_config": ""},
            (PHY, "DEBUG"): {"loopback": "0"},
            (PHY, "INPUT out"): {"voltage_filter_fir_en": "0"},
            (PHY, RX_LO): dict(lo),
            (PHY, TX_LO): dict(lo),
        }
        for number in range(self.channels):
            both = rates | {"rf_bandwidth": "18000000"}
            self.attributes[PHY, f"INPUT voltage{number}"] = both | {
                "rf_bandwidth_available": "[200000 1 56000000]",
                "gain_control_mode": "slow_attack",
                "hardwaregain": "71.000000 dB",
                "hardwaregain_available": "[-3 1 71]",
                **dict.fromkeys(TRACKING, "1"),
            }
            self.attributes[PHY, f"OUTPUT voltage{number}"] = both | {
                "rf_bandwidth_available": "[200000 1 40000000]",
                "hardwaregain": "-10.000000 dB",
                "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            }
        self.formats = {}
        for lane in range(2 * self.channels):
            for key, form in (
                ((ADC, f"INPUT voltage{lane}"), "le:S12/16>>0"),
                ((DAC, f"OUTPUT voltage{lane}"), "le:S16/16>>0"),
            ):
                self.attributes[key], self.formats[key] = dict(rate), form
        for tone in range(4 * self.channels):
            self.attributes[DAC, f"OUTPUT altvoltage{tone}"] = {"raw": "1", "scale": "0.000000"}

    def number(self, place, name, device=PHY):
        return float(self.attributes[device, place][name].split()[0])

    def rate_hz(self, device):
        return self.number(f"{'INPUT' if device == ADC else 'OUTPUT'} voltage0", RATE, device)

    def read(self, device, place, name):
        return self.attributes[device, place][name]

    def write(self, device, place, name, value):
        self.writes += 1
        if name in self.ignored:
            return
        if name != "ensm_mode" and self.attributes[PHY, ""]["ensm_mode"] == "sleep":
            raise refusal(errno.EINVAL)
        if device == PHY and (rule := getattr(self, f"_write_{name}", None)):
            value = rule(place, value)
        self.attributes[device, place][name] = value

    def _in_range(self, place, name, value):
        low, _, high = self.attributes[PHY, place][f"{name}_available"].strip("[]").split()
        if not float(low) <= float(value) <= float(high):
            raise refusal(errno.EINVAL)

    def _write_frequency(self, place, value):
        if not value.isdigit():
            raise refusal(errno.EINVAL)
        self._in_range(place, "frequency", value)
        if place == RX_LO:  # each band has a gain table of its own
            gains = "[-10 1 62]" if int(value) > 4e9 else "[-3 1 71]"
            for number in range(self.channels):
                self.attributes[PHY, f"INPUT voltage{number}"]["hardwaregain_available"] = gains
        return str(int(value) - 2)  # the synthesiser's steps

    def _write_hardwaregain(self, place, value):
        self._in_range(place, "hardwaregain", value)
        if place.startswith("OUTPUT"):
            return f"{math.ceil(float(value) * 4) / 4:f} dB"
        if self.attributes[PHY, place]["gain_control_mode"] != "manual":
            raise refusal(errno.EOPNOTSUPP)
        return f"{int(float(value)):f} dB"

    def _write_rf_bandwidth(self, place, value):
        self._in_range(place, "rf_bandwidth", value)
        self._calibrate()
        return str(min(int(value), 20_000_000)) if self.chip == "ad9363a" else value

    def _write_sampling_frequency(self, place, value):
        if not 2083333 <= float(value) <= self.highest_rate_hz:
            raise refusal(errno.EINVAL)
        self._calibrate()
        exact = int(float(value)) - 1
        divided = {
            device: self.number(place, RATE) > 4 * self.rate_hz(device) for device in (ADC, DAC)
        }
        for (device, _), attributes in self.attributes.items():
            if RATE in attributes:  # the FPGA's divider stays as it was
                attributes[RATE] = str(exact // 8 if divided.get(device) else exact)
        return str(exact)

    def _calibrate(self):
        if self.number(TX_LO, "powerdown"):  # the transmitter's calibration needs its LO
            raise refusal(errno.EFAULT)

    def set_blocks(self, device, count):
        if device in self.buffers:
            raise refusal(errno.EBUSY)
        self._blocks[device] = count

    def open_buffer(self, device, samples, lanes, cyclic):
        if device in self.buffers:
            raise refusal(errno.EBUSY)
        size = 2 * samples * len(lanes)
        if size % 8 or size > LARGEST_BLOCK:
            raise refusal(errno.EINVAL)
        channels, buffers = [lane // 2 for lane in lanes[::2]], self.buffers
        if device == ADC:
            buffer = RxBuffer(self, channels, samples, self._blocks[ADC])
        else:
            buffer = TxBuffer(self, channels, cyclic)
        buffer.close = lambda: buffers.pop(device)
        buffers[device] = buffer
        return buffer

    def receiver(self):
        """Its carrier, its rate, and each channel's gain."""
        gains_db = [self.number(f"INPUT voltage{n}", "hardwaregain") for n in range(self.channels)]
        gains_db = np.where(np.isin(range(self.channels), list(self.dead_channels)), -99, gains_db)
        deaf = self.number(RX_LO, "powerdown") or self.number("DEBUG", "loopback")
        return 0 if deaf else self.number(RX_LO, "frequency"), self.rate_hz(ADC), gains_db

    def emission(self):
        buffer = self.buffers.get(DAC)
        if (
            not self.plugged
            or not buffer
            or buffer.cycle is None
            or self.number(TX_LO, "powerdown")
        ):
            return None
        gain_db = self.number(f"OUTPUT voltage{buffer.channel}", "hardwaregain")
        carrier_hz = self.number(TX_LO, "frequency")
        return Emission(buffer.cycle, gain_db, carrier_hz, self.rate_hz(DAC), TONE_DBM)

    @property
    def mute(self):
        """No carrier leaks, and neither a gain nor a tone waits for the LO to come back."""
        gains = [self.number(f"OUTPUT voltage{n}", "hardwaregain") for n in range(self.channels)]
        tones = [
            self.number(f"OUTPUT altvoltage{n}", "scale", DAC) for n in range(4 * self.channels)
        ]
        return self.number(TX_LO, "powerdown") == 1 and max(gains) == -89.75 and not any(tones)
