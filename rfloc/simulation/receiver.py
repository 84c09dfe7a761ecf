"""An AP's radio during one power-up: from its antennas to its converter."""

import numpy as np

from rfloc.base.units import NS_PER_S, ComplexArray, FloatArray
from rfloc.simulation.chance import stream
from rfloc.simulation.filters import RECEIVE, Baseband
from rfloc.simulation.hardware import full_scale_dbm, hardware_of, noise_dbm
from rfloc.simulation.phasor import phasor
from rfloc.site.arrays import is_stripe
from rfloc.site.schema import Ap, Site


class Receiver:
    """Cables and coupling are built in. Everything else is drawn afresh at each power-up.

    Args:
        plugs: Shape (channel, antenna): 1 where an antenna's cable is plugged into a channel.
    """

    def __init__(self, site: Site, ap: Ap, power_up: int, plugs: FloatArray | None = None) -> None:
        hardware, count = hardware_of(site), ap.antennas
        rng = stream(site.simulation.seed, "receiver", ap.id, power_up)
        self.delay_s = hardware.ap_delay_s * rng.random()
        self.host_error_ns = round(hardware.host_clock_s * rng.uniform(-1, 1) * NS_PER_S)
        self.longest_cable_s = (
            hardware.antenna_delay_s + hardware.cable_delay_s + max(ap.cable_delays_s)
        )

        lengths = stream(site.simulation.seed, "cables", ap.id).random((count, 1))
        cables_s = hardware.cable_delay_s * lengths
        cables_s += hardware.antenna_delay_s * rng.random((count, 1))
        gains_db = hardware.antenna_gain_db * rng.uniform(-1, 1, (count, 1))
        turns = hardware.antenna_phase_deg / 360 * rng.uniform(-1, 1, (count, 1))
        self._cables = cables_s * site.signal.sample_rate_hz
        self._gains = (10 ** (gains_db / 20) * phasor(turns)).astype(np.complex64)
        self._coupling = _coupling(site, ap, hardware.coupling)
        self._chains: dict[int, tuple[ComplexArray, ComplexArray]] = {}
        self._feeds = np.array(ap.cable_delays_s)[:, None] * site.signal.sample_rate_hz
        self._passed = 10 ** (np.array(ap.cable_losses_db(site.signal.carrier_hz))[:, None] / -20)
        # In an array, the antennas' own coupling hides that between the radio's channels.
        leaks = (
            (np.eye(count, k=1) + np.eye(count, k=-1)) * hardware.crosstalk * is_stripe(site, ap)
        )
        plugs = np.eye(count) if plugs is None else plugs
        self._board = ((np.eye(count) + leaks) @ plugs).astype(np.complex64)
        self._is_plain = not ap.cables_m and np.array_equal(self._board, np.eye(count))

        self._noise_rms = 10 ** ((noise_dbm(site) - full_scale_dbm(site)) / 20)
        self._image = hardware.iq_imbalance * phasor(rng.random((count, 1)))
        self._dc = hardware.dc_offset * phasor(rng.random((count, 1)))
        self._bits = hardware.adc_bits
        self._basebands = [Baseband.tuned(RECEIVE, rng) for _ in range(count * hardware.filters)]

    def mix(self, response: ComplexArray) -> ComplexArray:
        """Pass a DFT of shape (antenna, frequency) through the coupling, cables and chains."""
        size = response.shape[1]
        if size not in self._chains:
            frequencies = np.fft.fftfreq(size)
            chains: ComplexArray = self._gains * phasor(-self._cables * frequencies)
            for chain, baseband in zip(chains, self._basebands, strict=False):
                chain *= baseband.response(frequencies)
            feeds: ComplexArray = self._passed.astype(np.float32) * phasor(
                -self._feeds * frequencies
            )
            self._chains[size] = feeds, chains
        (feeds, chains), coupled = self._chains[size], self._coupling @ response
        return (coupled if self._is_plain else self._board @ (feeds * coupled)) * chains

    def noise(self, samples: int, rng: np.random.Generator) -> ComplexArray:
        """White Gaussian noise, shape (antenna, sample). Box-Muller is the quickest way to it."""
        iq = np.empty((len(self._gains), samples), np.complex64)
        for row in iq:
            radii, angles = rng.random((2, samples), np.float32)
            radii = np.sqrt(-np.log(1 - radii)) * np.float32(self._noise_rms)
            angles *= np.float32(2 * np.pi)
            row.real = radii * np.cos(angles)
            row.imag = radii * np.sin(angles)
        return iq

    def digitise(self, iq: ComplexArray) -> None:
        """Add the mixer's image and DC, then round and clip as the converter does, in place."""
        if self._image.any():
            iq += self._image * iq.conj()
        iq += self._dc
        if self._bits:
            parts, steps = iq.view(np.float32), 2 ** (self._bits - 1)
            parts *= steps
            np.clip(np.rint(parts, out=parts), -steps, steps - 1, out=parts)
            parts *= 1 / steps


def _coupling(site: Site, ap: Ap, strength: float) -> ComplexArray:
    """A symmetric matrix: `strength` at half a wavelength or less, then falling with distance."""
    wavelength_m = site.signal.wavelength_m
    offsets_m = np.array(ap.antennas_m(wavelength_m))
    halves = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=-1) / (wavelength_m / 2)
    turns = stream(site.simulation.seed, "coupling", ap.id).random(halves.shape)
    matrix = phasor(turns + turns.T)
    matrix *= strength / np.maximum(halves, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
