"""A UE's or beacon's radio during one power-up: from its samples to its antenna."""

import cmath
import math
from dataclasses import replace

import numpy as np

from rfloc.base.units import ComplexArray
from rfloc.simulation.chance import stream
from rfloc.simulation.cycle import Cycle
from rfloc.simulation.filters import TRANSMIT, Baseband
from rfloc.simulation.hardware import hardware_of
from rfloc.site.schema import Site
from rfloc.waveform.burst import RMS


class Sender:
    """A transmitter that loops a cycle.

    Attributes:
        cycle: With the mixer's image and the amplifier's compression.
        leak: The carrier that gets through the mixer, also between bursts.
    """

    def __init__(self, site: Site, tx_id: str, power_up: int, cycle: Cycle) -> None:
        hardware = hardware_of(site)
        rng = stream(site.simulation.seed, "transmitter", tx_id, power_up)
        self.leak = cmath.rect(hardware.tx_leak * RMS, rng.uniform(0, math.tau))
        image = cmath.rect(hardware.tx_iq_imbalance, rng.uniform(0, math.tau))
        self._baseband = Baseband.tuned(TRANSMIT, rng) if hardware.filters else None
        self._responses: dict[int, ComplexArray] = {}

        samples = cycle.samples
        if image:
            samples = samples + image * samples.conj()
        if hardware.tx_compression_db:  # Rapp's amplifier, of smoothness 1
            squeeze = 10 ** (hardware.tx_compression_db / 10) - 1
            samples = samples / np.sqrt(1 + squeeze * np.abs(samples) ** 2)
        self.cycle = replace(cycle, samples=samples)

    def filter(self, spectrum: ComplexArray) -> ComplexArray:
        """Pass a DFT through the analogue filters."""
        if self._baseband is None:
            return spectrum
        if (size := spectrum.size) not in self._responses:
            self._responses[size] = self._baseband.response(np.fft.fftfreq(size))
        return spectrum * self._responses[size]
