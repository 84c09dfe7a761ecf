"""A small site, and signals whose arrival can be worked out by hand."""

import numpy as np

from rfloc.simulation.world import World
from rfloc.site.schema import Ap, Area, Beacon, Clock, Signal, Site, Ue
from rfloc.site.simulation import Simulation
from rfloc.waveform.burst import RMS

LIGHT = 299_792_458.0
CARRIER_HZ, RATE_HZ = 5.8e9, 30.72e6
WAVELENGTH_M = LIGHT / CARRIER_HZ
NOW_NS = 1_800_000_000 * 10**9
AP_M, UE_M = (0.0, 0.0, 3.0), (4.0, 7.0, 1.5)
LOOP = 8192  # samples; the counter at NOW_NS is a multiple of it


def bench_site(mode="shared", ap=None, **keys):
    """Two APs, two UEs and a beacon in silent free space, with only the flaws named."""
    quiet = {
        "hardware": "ideal",
        "channel": "free-space",
        "ap_element": "omni",
        "noise_dbm_per_hz": -300.0,
    }
    first = {"id": "ap0", "position_m": AP_M, "facing_deg": 90.0, "antennas": 2} | (ap or {})
    return Site(
        area=Area((0.0, 30.0), (0.0, 10.0)),
        signal=Signal(sample_rate_hz=RATE_HZ, subcarriers=200),
        clock=Clock(mode),
        aps=(Ap(**first), Ap(id="ap1", position_m=(30.0, 10.0, 3.0))),
        ues=(Ue(id="ue0"), Ue(id="ue1")),
        beacons=(Beacon(id="beacon0", position_m=(15.0, 5.0, 2.8)),),
        simulation=Simulation(**quiet | keys),
    )


def tone(turns_per_sample=0.0):
    return RMS * np.exp(2j * np.pi * turns_per_sample * np.arange(LOOP))


def comb():
    """A loop of many tones across the band, and its DFT."""
    spectrum = np.exp(2j * np.pi * np.random.default_rng(0).random(LOOP))
    spectrum *= np.abs(np.fft.fftfreq(LOOP)) < 0.4
    return np.fft.ifft(spectrum, norm="ortho") * RMS, spectrum * RMS


def sending(site, samples, power_up=0):
    """A world in which ue0 stands at UE_M and sends these samples."""
    world = World(site, power_up)
    world.place("ue0", UE_M)
    world.transmit("ue0", samples)
    return world


def heard(world, samples=LOOP, at_ns=NOW_NS, ap="ap0"):
    return world.capture(ap, samples, at_ns).iq.astype(complex)


def response(world, ap="ap0"):
    """The frequencies of `comb`, rising, and what each antenna makes of them on a shared clock."""
    sent, frequencies_hz = comb()[1], np.fft.fftfreq(LOOP, 1 / RATE_HZ)
    used = [index for index in np.argsort(frequencies_hz) if sent[index]]
    received = np.fft.fft(heard(world, ap=ap), norm="ortho")
    return frequencies_hz[used], received[:, used] / sent[used]


def delays_s(world, ap="ap0"):
    """Each antenna's delay on a single path, from the slope of its phase."""
    frequencies_hz, gains = response(world, ap)
    return np.polyfit(frequencies_hz, np.unwrap(np.angle(gains)).T, 1)[0] / (-2 * np.pi)


def frequency_hz(row):
    slope = np.polyfit(np.arange(row.size), np.unwrap(np.angle(row)), 1)[0]
    return slope * RATE_HZ / (2 * np.pi)


def decibels(power):
    return 10 * np.log10(power)
