"""The link budget in free space, with the power, noise and antennas of `[simulation]`."""

import math

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.simulation.channels.elements import amplitude
from rfloc.simulation.channels.paths import element_of, friis, length
from rfloc.simulation.hardware import hardware_of, tx_power_dbm
from rfloc.site.schema import Site, Transmitter
from rfloc.waveform.numerology import Numerology

# One symbol's energy on one antenna, over the noise density, from which an AP finds nearly every
# burst. On a shared clock it knows where to look. A test holds these against the receiver.
HEARD_DB = {"shared": 11.0, "aps": 17.0, "free": 17.0}


def margins_db(site: Site, tx: Transmitter, places_m: FloatArray) -> FloatArray:
    """How much more than it needs each AP gets from places (point, xyz); shape (point, AP)."""
    hardware, gains = hardware_of(site), []
    for ap in site.aps:
        towards_m = places_m - ap.position_m
        sent = amplitude(element_of(site, tx), site.simulation.ue_facing_deg, -towards_m)
        received = amplitude(element_of(site, ap), ap.facing_deg, towards_m)
        gains.append(sent * received * friis(length(towards_m), site.signal.wavelength_m))
    noise_dbm = hardware.noise_dbm_per_hz + 10 * math.log10(site.signal.subcarrier_spacing_hz)
    needed_dbm = noise_dbm + HEARD_DB[site.clock.mode]
    received_dbm: FloatArray = tx_power_dbm(site, tx) + 20 * np.log10(np.transpose(gains))
    return received_dbm - needed_dbm


def burst_snr(site: Site, margins_db: FloatArray) -> FloatArray:
    """From margins (point, AP), a burst's energy on all antennas over the noise density."""
    antennas = np.array([ap.antennas for ap in site.aps])
    symbols = Numerology(site.signal).symbol_starts.size
    snr: FloatArray = symbols * antennas * 10 ** ((margins_db + HEARD_DB[site.clock.mode]) / 10)
    return snr
