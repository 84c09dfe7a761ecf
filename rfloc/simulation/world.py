"""Simulated radios in a simulated room, within one process and with time as an argument."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S, ComplexArray, FloatArray
from rfloc.records.snapshot import Snapshot
from rfloc.simulation.chance import stream
from rfloc.simulation.cycle import Cycle
from rfloc.simulation.hardware import full_scale_dbm, hardware_of, tx_power_dbm
from rfloc.simulation.oscillator import LockedCarrier, Oscillator, phase_noise_turns
from rfloc.simulation.propagation import Arrival, add_arrival, add_leaks
from rfloc.simulation.receiver import Receiver
from rfloc.simulation.room import Room
from rfloc.simulation.transmitter import Sender
from rfloc.simulation.wifi import Station, stations_of
from rfloc.site.schema import Ap, Site
from rfloc.waveform.burst import RMS


@dataclass
class _PowerUp:
    """What holds for a radio until it is switched off."""

    number: int
    oscillator: Oscillator
    receiver: Receiver | None = None  # built when an AP first captures
    jump_ns: float = 0.0
    wifi: dict[Station, ComplexArray] = field(default_factory=dict)  # as this AP hears each


@dataclass(frozen=True, eq=False)
class _Listening:
    """An AP at the first sample of a snapshot.

    Attributes:
        time_ns: The true time, within a sample.
        antenna_s: The true time at which that sample was at the antennas, exactly.
        carrier_turns: The phase of the AP's carrier, as in `Arrival.phase_turns`.
    """

    ap_id: str
    samples: int
    rng: np.random.Generator
    time_ns: int
    antenna_s: Fraction
    rate_error: float
    carrier_turns: FloatArray


class World(Room):
    """The room with its radios. A snapshot follows from the seed, the power-up and its time.

    Another `power_up` redraws clocks, phases and delays, but not the room or what is built in.
    """

    def __init__(self, site: Site, power_up: int = 0) -> None:
        super().__init__(site)
        self._hardware = hardware_of(site)
        self._amplitudes = {
            tx.id: 10 ** ((tx_power_dbm(site, tx) - full_scale_dbm(site)) / 20) / RMS
            for tx in site.transmitters
        }
        self._cycles: dict[str, Cycle] = {}
        self._senders: dict[str, Sender] = {}
        self._stations = stations_of(site)
        self._host_offsets_ns: dict[str, int] = {}
        self._radios: dict[str, _PowerUp] = {}
        self._plugs: dict[str, FloatArray] = {ap.id: np.eye(ap.antennas) for ap in site.aps}
        self._locked = {
            ap.id: LockedCarrier(
                self._hardware.carrier_wander_deg, stream(site.simulation.seed, "carrier", ap.id)
            )
            for ap in site.aps
        }
        for node in site.nodes:
            self.power_cycle(node.id, power_up)

    def transmit(self, tx_id: str, cycle: ComplexArray | Cycle) -> None:
        """Loop these samples, starting at each multiple of their length on the sender's clock."""
        self._site.transmitter(tx_id)
        self._cycles[tx_id] = cycle if isinstance(cycle, Cycle) else Cycle.of(cycle)
        self._senders.pop(tx_id, None)

    def silence(self, tx_id: str) -> None:
        self._cycles.pop(self._site.transmitter(tx_id).id, None)
        self._senders.pop(tx_id, None)

    def capture(self, ap_id: str, samples: int, at_ns: int) -> Snapshot:
        """What an AP gets if it asks for so many samples at this time."""
        site, ap, at_ns = self._site, self._site.ap(ap_id), int(at_ns)
        if samples < 1:
            raise RflocError(f'ap "{ap_id}": cannot capture {samples} samples; ask for 1 or more')
        radio = self._radios[ap_id]
        receiver = radio.receiver = radio.receiver or Receiver(
            site, ap, radio.number, self._plugs[ap_id]
        )
        rng = stream(site.simulation.seed, "capture", ap_id, radio.number, at_ns)

        # A radio on the common clock starts by that clock; a free one starts by its host's.
        timed = site.clock.mode != "free"
        host_error_ns = receiver.host_error_ns + self._host_offsets_ns.get(ap_id, 0)
        jitter_ns = round(self._hardware.capture_jitter_s * rng.random() * NS_PER_S)
        time_ns = at_ns + jitter_ns - (0 if timed else host_error_ns)
        rate_hz, lead_s = Fraction(site.signal.sample_rate_hz), radio.oscillator.lead_s(time_ns)
        counter = math.ceil((Fraction(time_ns, NS_PER_S) + lead_s) * rate_hz)
        late_s = Fraction(receiver.delay_s + radio.jump_ns / NS_PER_S)
        listening = _Listening(
            ap_id,
            samples,
            rng,
            time_ns,
            antenna_s=counter / rate_hz - lead_s - late_s,
            rate_error=radio.oscillator.rate_error(time_ns),
            carrier_turns=self._carrier_turns(lead_s, samples, rng)
            + self._locked[ap_id].turns(time_ns),
        )

        iq = receiver.noise(samples, rng)
        arrivals = [self._arrival(listening, *sent) for sent in sorted(self._cycles.items())]
        for arrival in arrivals:
            add_arrival(iq, arrival, receiver, site.signal)
        add_leaks(iq, arrivals, receiver, site.signal)
        self._add_wifi(iq, listening, receiver)
        receiver.digitise(iq)
        return Snapshot(iq, time_ns + host_error_ns, counter if timed else None, radio.number)

    def power_cycle(self, node_id: str, power_up: int | None = None) -> None:
        """Switch a radio off and on. The power-up's number is its snapshots' `opened_ns`."""
        site, node = self._site, self._site.node(node_id)
        number = self._radios[node_id].number + NS_PER_S if power_up is None else power_up
        oscillator = Oscillator()
        if site.clock.mode == "free" or (site.clock.mode == "aps" and not isinstance(node, Ap)):
            rng = stream(site.simulation.seed, "crystal", node_id, number)
            oscillator = Oscillator.free_running(self._hardware, rng)
        self._radios[node_id] = _PowerUp(number, oscillator)
        self._senders.pop(node_id, None)

    def jump_time(self, ap_id: str, by_ns: float) -> None:
        """Jump an AP's clock ahead, until its next power-up: all it hears seems so much later."""
        self._radios[self._site.ap(ap_id).id].jump_ns += by_ns

    def lose_reference(self, ap_id: str, time_ns: int, error: float = 1e-8) -> None:
        """From this time to its next power-up, an AP's clock runs so much too fast."""
        radio = self._radios[self._site.ap(ap_id).id]
        radio.oscillator = Oscillator(error=error, since_ns=time_ns)

    def plug(self, ap_id: str, antennas: Sequence[int | None]) -> None:
        """Give each of an AP's channels the cable of this antenna, or none."""
        numbers = range(self._site.ap(ap_id).antennas)
        self._plugs[ap_id] = np.array(
            [[own == each for each in numbers] for own in antennas], float
        )
        self._radios[ap_id].receiver = None
        self._radios[ap_id].wifi.clear()

    def offset_host_clock(self, ap_id: str, ahead_ns: int) -> None:
        """Set the clock of an AP's host so far ahead, on top of its usual error."""
        self._host_offsets_ns[self._site.ap(ap_id).id] = int(ahead_ns)

    def _arrival(self, ap: _Listening, tx_id: str, cycle: Cycle) -> Arrival:
        signal, oscillator = self._site.signal, self._radios[tx_id].oscillator
        lead_s, rate_error = oscillator.lead_s(ap.time_ns), oscillator.rate_error(ap.time_ns)
        paths = self.paths(ap.ap_id, tx_id, ap.time_ns)
        moving = self.velocity_m_per_s(tx_id, ap.time_ns) if self._hardware.doppler else np.zeros(3)
        if tx_id not in self._senders:
            self._senders[tx_id] = Sender(self._site, tx_id, self._radios[tx_id].number, cycle)
        return Arrival(
            self._senders[tx_id],
            start=float((ap.antenna_s + lead_s) * Fraction(signal.sample_rate_hz) % cycle.length),
            rate_error=(rate_error - ap.rate_error) / (1 + ap.rate_error),
            phase_turns=self._carrier_turns(lead_s, ap.samples, ap.rng) - ap.carrier_turns,
            paths=paths.scaled(self._amplitudes[tx_id]),
            doppler_hz=paths.departures @ moving / signal.wavelength_m,
        )

    def _add_wifi(self, iq: ComplexArray, ap: _Listening, receiver: Receiver) -> None:
        loops = self._radios[ap.ap_id].wifi
        for station in self._stations:
            for low, high, start in station.packets(ap.time_ns, ap.samples):
                if station not in loops:
                    paths = self.still_paths(ap.ap_id, station.node)
                    loops[station] = station.loop_at(paths, receiver)
                index = np.arange(low, high) - start
                iq[:, low:high] += loops[station].take(index, axis=1, mode="wrap")

    def _carrier_turns(
        self, lead_s: Fraction, samples: int, rng: np.random.Generator
    ) -> FloatArray:
        signal = self._site.signal
        duration_s = samples / signal.sample_rate_hz
        noise = phase_noise_turns(self._hardware.phase_noise_deg, duration_s, rng)
        return noise + float(lead_s * Fraction(signal.carrier_hz) % 1)
