"""An emulated USRP, behind soapy_uhd.cpp: UHD's limits, coercions and traps.

Each `do_` method answers one of the module's requests. A RuntimeError is one of UHD's exceptions.
"""

import random
import time
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hil.emulators.server import Server
from hil.emulators.usrp_clock import Clock
from hil.emulators.usrp_streams import RX, TX, RxStream, TxStream

SLOWEST_B210_CLOCK_HZ, FASTEST_B210_CLOCK_HZ = 220e3, 61.44e6
USB_BYTES_PER_S = {2: 53.248e6, 3: 500e6}
USB_FRAME = 2040  # samples in each of the host's transfers
USB_FRAMES = 16  # of those in each direction, unless the address says otherwise
GIGABIT_BYTES_PER_S = 0.98e9 / 8
RESYNCING_BOARDS = ("SBXv3 RX", "SBXv4 RX", "SBX-120 RX", "SBX/CBX RX", "UBX RX", "OBX RX")


@dataclass(frozen=True)
class Model:
    family: str
    product: str
    channels: int
    master_clocks_hz: tuple[float, ...]  # the default first
    carriers_hz: tuple[float, float]
    bandwidths_hz: tuple[float, float]
    highest_gains_db: dict[str, float]
    rx_fifo: int  # samples of each channel, in the FPGA
    tx_fifo: int
    tone_dbm: float = 10.0  # at full scale and the highest gain


MODELS = {
    "b210": Model(
        "b200", "B210", 2, (16e6,), (42e6, 6008e6), (2e5, 56e6), {RX: 76, TX: 89.75}, 13_000, 20_480
    ),
    "n310": Model(
        "n3xx",
        "n310",
        4,
        (125e6, 122.88e6, 153.6e6),
        (1e6, 6e9),
        (1e8, 1e8),
        {RX: 75, TX: 65},
        11_000,
        65_536,
    ),
    "x310-sbx": Model(
        "x300",
        "X310",
        2,
        (200e6, 184.32e6),
        (380e6, 4420e6),
        (4e7, 4e7),
        {RX: 37.5, TX: 31.5},
        11_000,
        131_072,
    ),
    "x410": Model(
        "x4xx",
        "x410",
        4,
        (245.76e6,),
        (1e6, 8e9),
        (4e8, 4e8),
        {RX: 60, TX: 60},
        11_000,
        65_536,
        19.3,
    ),
}


class Usrp(Server):
    """Attributes:
    clock: Its time, and the cables to it.
    rx_faults: What goes wrong with the next captures, one each; see `RxStream.command`.
    tx_stalled, tx_underflows: Whether it takes no samples, or runs dry in every burst.
    ignored: Names of settings that are accepted and do nothing.
    timed_tunes: The command time of each channel's last tuning, or None.
    lo_turns: The phase that each receiver's synthesiser came up with.
    boards: The name of an X310's daughterboard behind each receiver.
    arguments: Those that it was last opened with.
    usb, fpga: A B210's generation of USB, or the FPGA image of another model.
    """

    def __init__(self, medium, node_id, model="b210", pps_phase_ns=0):
        self.medium, self.model, self.clock = medium, MODELS[model], Clock(pps_phase_ns)
        self.family, self.product = self.model.family, self.model.product
        self.channels, self.sources = self.model.channels, ("internal", "external")
        self.free, self.lo_locked = True, True
        self.rx_faults, self.ignored = [], set()
        self.usb, self.fpga, self.arguments = 3, "XG", {}
        self.boards = ("SBXv4 RX",) * self.channels * (self.family == "x300")
        self._random = random.Random(0)
        self.tx_stalled = self.tx_underflows = self.ever_sent = False
        self._reset(0)
        super().__init__()
        self.address = f"serial=EMU{self.port},emulator={self.port}"
        medium.join(self, node_id)

    def serve(self, reader, send):
        owner = False
        try:
            while line := reader.readline():
                request, *words, _ = line.decode().split("\t")
                if request == "write":
                    samples = np.frombuffer(reader.read(8 * int(words[0])), np.complex64)
                    self.streams[TX].write(samples, *map(int, words[1:]))
                    continue
                try:
                    reply = getattr(self, f"do_{request}")(*words)
                    owner |= request == "open"
                    send(_encode("ok", reply))
                except RuntimeError as error:
                    send(_encode("error", str(error)))
        finally:
            self.free |= owner

    def _reset(self, master_clock_hz):
        self.streams, self.timed_tunes, self._command_ns = {}, {}, None
        self.clock_source = self.time_source = "internal"
        self.lo_turns = np.zeros(self.channels)
        self.clock.reset()
        self.master_clock_hz = self.model.master_clocks_hz[0]
        if master_clock_hz:
            self.do_set_master_clock(master_clock_hz)
        b210 = self.family == "b200"
        self.paths = {
            (direction, channel): {
                "SampleRate": 1e6,
                "Frequency": 1e8,
                "Bandwidth": self.model.bandwidths_hz[1],
                "Gain": 0.0,
                "Antenna": self.do_ports(direction)[-1],
                "GainMode": b210,  # as another program may have left it
                "DCOffsetMode": False,
                "IQBalanceMode": b210,
            }
            for direction in (RX, TX)
            for channel in range(self.channels)
        }

    def do_find(self):
        image = f", fpga={self.fpga}" * (self.family != "b200")
        return f"type={self.family}, product={self.product}{image}" if self.free else None

    def do_open(self, arguments):
        if not self.free:
            raise RuntimeError("RuntimeError: Someone tried to claim this device again")
        self.arguments = dict(pair.strip().split("=", 1) for pair in arguments.split(","))
        self._reset(float(self.arguments.get("master_clock_rate", 0)))
        self.free = False

    def tracks_quadrature(self, channel):
        """An N310 takes the call that turns it off, and does nothing."""
        if self.product == "n310":
            return self.arguments.get("tracking_cals") != "OFF"
        return self.paths[RX, channel]["IQBalanceMode"]

    def link_bytes_per_s(self, channels):
        """For the channel that fares worst: UHD deals channels out to the links in turn."""
        if self.family == "b200":
            return USB_BYTES_PER_S[self.usb] / channels
        links = [self.arguments[key] for key in ("addr", "second_addr") if key in self.arguments]
        slow = self.fpga == "HG" and (len(links) == 2 or links == ["192.168.10.2"])
        return GIGABIT_BYTES_PER_S * (1 if slow else 10) / -(-channels // max(len(links), 1))

    def host_buffer(self, direction):
        """Samples that a B210's transfers hold. UHD gives a socket 20 ms of its link."""
        if self.family != "b200":
            return 6_000_000 if direction == RX else 0  # the radio meters what it is sent
        key = "num_recv_frames" if direction == RX else "num_send_frames"
        return USB_FRAME * int(self.arguments.get(key, USB_FRAMES))

    def do_tx_queue(self):
        packet = USB_FRAME if self.family == "b200" else 1
        ahead_ns = self.clock.ahead_ns() + self.clock.true_ns(1) - 1
        rate_hz = self.paths[TX, self.streams[TX].channels[0]]["SampleRate"]
        return self.model.tx_fifo + self.host_buffer(TX), packet, rate_hz, ahead_ns

    def do_get(self, name):
        return getattr(self, name)

    def do_set_master_clock(self, rate_hz):
        rate_hz = float(rate_hz)
        if self.family != "b200":
            if rate_hz not in self.model.master_clocks_hz:
                raise RuntimeError(f"ValueError: Invalid master clock rate: {rate_hz}")
            self.master_clock_hz = rate_hz
            return
        # The AD9361's fractional synthesiser, from 40 MHz, lands beside the rate.
        rate_hz = np.clip(rate_hz, SLOWEST_B210_CLOCK_HZ, FASTEST_B210_CLOCK_HZ)
        step_hz = 40e6 / 2088960 / 2 ** np.floor(np.log2(1430e6 / rate_hz))
        self.master_clock_hz = float(round(rate_hz / step_hz) * step_hz)
        self.clock.scramble()

    def do_set_source(self, kind, name):
        if name not in self.sources:
            raise RuntimeError(f"KeyError: unknown source: {name}")
        if self.family != "b200" and name == "external" and not self.clock.reference_connected:
            raise RuntimeError(
                "RuntimeError: Reference Clock PLL failed to lock to external source"
            )
        setattr(self, f"{kind}_source", name)
        self.clock.external_pps = self.time_source != "internal"

    def do_get_time(self, what):
        return self.clock.last_edge_ns() if what == "PPS" else self.clock.now_ns()

    def do_set_time(self, ns, what):
        if what == "CMD":
            self._command_ns = int(ns) or None
        elif what == "PPS":
            self.clock.set_at_next_edge(int(ns))
        else:  # any other word means now
            self.clock.set_now(int(ns))

    def do_sensors(self):
        return ("ref_locked", "gps_locked") if "gpsdo" in self.sources else ("ref_locked",)

    def do_sensor(self, name):
        locked = {
            "ref_locked": self.clock_source != "internal" and self.clock.reference_connected,
            "gps_locked": False,
            "lo_locked": self.lo_locked,
        }
        return str(locked[name]).lower()

    def do_ports(self, direction):
        return ("TX/RX", "RX2") if direction == RX else ("TX/RX",)

    def do_range(self, direction, name):
        gains_db = (0, self.model.highest_gains_db[direction])
        return {"Gain": gains_db, "Frequency": self.model.carriers_hz}.get(
            name, self.model.bandwidths_hz
        )

    def do_get_path(self, direction, channel, name):
        return self._path(direction, channel)[name]

    def do_set_path(self, direction, channel, name, value):
        path = self._path(direction, channel)
        if name == "GainMode" and self.family != "b200":
            raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio!")
        if name == "Antenna" and value not in self.do_ports(direction):
            raise RuntimeError(f"ValueError: invalid antenna: {value}")
        if name in self.ignored or (name == "Gain" and direction == RX and path["GainMode"]):
            return
        if name == "Frequency":
            self._tune(direction, int(channel))
        if name == "SampleRate":
            value = self.master_clock_hz / max(round(self.master_clock_hz / float(value)), 1)
        elif name.endswith("Mode"):
            value = value == "1"
        elif name != "Antenna":  # out of range is no error
            value = float(np.clip(float(value), *self.do_range(direction, name)))
        path[name] = round(value) if name == "Gain" and direction == RX else value

    def _tune(self, direction, channel):
        """Channels on one chip share a synthesiser. Only some boards' can be started on time."""
        self.timed_tunes[direction, channel] = self._command_ns
        if direction == RX and self.family == "x300":
            timed = self._command_ns and self.boards[channel] in RESYNCING_BOARDS
            self.lo_turns[channel] = 0 if timed else self._random.random()
        elif direction == RX and self.family == "n3xx":
            self.lo_turns[channel // 2 * 2 :][:2] = self._random.random()

    def _path(self, direction, channel):
        if int(channel) >= self.channels:
            raise RuntimeError(f"IndexError: channel {channel} out of range")
        return self.paths[direction, int(channel)]

    def do_setup_stream(self, direction, form, channels):
        channels = [int(channel) for channel in channels.split()]
        if form != "CF32":
            raise RuntimeError("the emulator takes only CF32")
        if self.family == "b200":
            if len(channels) + sum(len(other.channels) for other in self.streams.values()) == 3:
                raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")
            if len(channels) == 2:
                if self.master_clock_hz > FASTEST_B210_CLOCK_HZ / 2 + 1:
                    raise RuntimeError("ValueError: master clock rate too high for 2 channels")
                self.clock.scramble()
        rate_hz = Fraction(self._path(direction, channels[0])["SampleRate"])
        paths = [self._path(direction, channel) for channel in channels]
        kind = RxStream if direction == RX else TxStream
        self.streams[direction] = kind(self, channels, paths, rate_hz)

    def do_close_stream(self, direction):
        if direction == RX:  # a transmitter goes on with what it has queued
            del self.streams[RX]

    def do_command(self, flags, ns, count):
        fault = self.rx_faults.pop(0) if self.rx_faults else None
        self.streams[RX].command(int(flags), int(ns), int(count), fault)

    def do_stop(self):
        self.streams[RX].stop()

    def do_read(self, count, timeout_us):
        return self.streams[RX].read(int(count), time.time_ns() + 1000 * int(timeout_us))

    def do_events(self):
        return "stalled" if self.tx_stalled else "running", *self.streams[TX].take_events()

    def emission(self):
        stream = self.streams.get(TX)
        return stream.emission() if stream and self.plugged and not self.free else None

    @property
    def mute(self):
        """Its amplifier is off: no burst is queued or left open."""
        return TX not in self.streams or not self.streams[TX].keyed


def _encode(status, reply):
    words = () if reply is None else reply if isinstance(reply, tuple) else (reply,)
    payload = b"".join(word for word in words if isinstance(word, bytes))
    text = [str(word) for word in words if not isinstance(word, bytes)]
    return "\t".join([status, *text]).encode() + b"\n" + payload
