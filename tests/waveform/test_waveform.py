import hashlib
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import signal as dsp

from rfloc.base.errors import RflocError
from rfloc.site.schema import Signal, Ue
from rfloc.waveform.burst import RMS, transmit_burst, transmit_cycle
from rfloc.waveform.numerology import FRAMES, Numerology
from rfloc.waveform.pilots import pilot_of
from rfloc.waveform.schedule import Schedule, schedule_of, snapshot_samples
from tests.sites import corridor

SAMPLE = json.loads((Path(__file__).parents[1] / "samples" / "waveform-1.json").read_text())
SIGNALS = [
    Signal(sample_rate_hz=rate_hz, subcarriers=subcarriers, pilot=pilot)
    for rate_hz, subcarriers in ((15.36e6, 64), (30.72e6, 200), (76.8e6, 600), (122.88e6, 600))
    for pilot in ("nrz", "zadoff-chu")
]


def fingerprint(cycle):
    """Projections on fixed vectors: any change moves them, and rounding does not."""
    at = np.flatnonzero(cycle)
    sums = [np.sum(cycle[at] * np.exp(1j * (at * at % prime))) for prime in (1009, 10007)]
    return [cycle.size, *np.array(sums).view(float).tolist()]


@pytest.mark.parametrize("name", SAMPLE)
def test_the_released_waveform_never_changes(name):
    profile, pilot, tx = name.split()
    site = corridor(profile, ues=3, beacons=1)
    site = replace(site, signal=replace(site.signal, pilot=pilot))
    found = [snapshot_samples(site), *fingerprint(transmit_cycle(site, tx))]
    assert found == pytest.approx(SAMPLE[name], abs=0.01)


@pytest.mark.parametrize("signal", SIGNALS)
def test_peaks_are_low_even_between_samples(signal):
    numerology = Numerology(signal)
    for tx in ("ue0", "ue1", "trolley"):
        burst = transmit_burst(tx, 5, numerology)
        symbols = [burst[start:][: numerology.symbol] for start in numerology.symbol_starts]
        analogue = dsp.resample(np.array(symbols), 8 * numerology.symbol, axis=1)
        assert np.mean(np.abs(analogue) ** 2) == pytest.approx(RMS**2, rel=1e-3)
        assert 20 * np.log10(np.abs(analogue).max() / RMS) < 6  # random values give 9 dB


@pytest.mark.parametrize("signal", SIGNALS)
def test_the_energy_stays_in_the_band(signal):
    power = np.abs(np.fft.fft(transmit_burst("ue0", 9, Numerology(signal)), 1 << 15)) ** 2
    inside = np.abs(np.fft.fftfreq(1 << 15, 1 / signal.sample_rate_hz)) < 0.55 * signal.bandwidth_hz
    assert power[inside].sum() > 0.985 * power.sum()


def test_symbols_are_nrz_with_cyclic_prefixes_and_an_empty_carrier():
    burst = transmit_burst("ue0", 0, Numerology(SIGNALS[2]))
    assert burst.size == 32 + 256 + 256 + 32 + 256
    for start in (32, 288, 576):
        np.testing.assert_allclose(burst[start - 32 : start], burst[start + 224 : start + 256])
        values = np.fft.fft(burst[start : start + 256])
        signs = (values / np.abs(values).max()).round(3)
        assert set(signs[[*range(1, 101), *range(-100, 0)]]) == {-1, 1}
        assert not signs[[0, *range(101, 156)]].any()


def test_the_frame_number_is_the_markers_cyclic_shift():
    numerology = Numerology(SIGNALS[2])
    first, later = (transmit_burst("ue0", frame, numerology)[-256:] for frame in (0, 13))
    np.testing.assert_allclose(later, np.roll(first, 13 * 256 // FRAMES), atol=1e-5)


def test_pilots_of_different_transmitters_are_unalike_at_every_delay():
    numerology = Numerology(SIGNALS[2])
    pilots = [pilot_of(f"ue{index}", numerology) for index in range(8)]
    symbols = [values for pilot in pilots for values in (pilot.values, pilot.marker)]
    peaks = [np.abs(np.fft.fft(a * b, 1024)).max() / 200 for a, b in combinations(symbols, 2)]
    assert max(peaks) < 0.35


@pytest.mark.parametrize("profile", ["thesis", "pluto"])
def test_adding_ues_anywhere_leaves_the_others_as_they_were(profile):
    few = corridor(profile, ues=2, beacons=1)
    more = replace(few, ues=(Ue(id="cart"), *few.ues[::-1], *corridor(ues=20).ues[2:]))
    assert snapshot_samples(more) == snapshot_samples(few)
    for tx in few.transmitters:
        digests = (hashlib.sha256(transmit_cycle(site, tx.id)).digest() for site in (few, more))
        assert len(set(digests)) == 1


@pytest.mark.parametrize("capacity", [None, 1, 20])
def test_within_capacity_turns_never_overlap_and_periods_differ(capacity):
    shared, free = (corridor(mode=mode, ues=capacity or 4) for mode in ("shared", "free"))
    shared, free = (replace(s, signal=replace(s.signal, capacity=capacity)) for s in (shared, free))
    on_air = sum((transmit_cycle(shared, ue.id) != 0).astype(int) for ue in shared.ues)
    assert on_air.max() == 1
    schedules = [schedule_of(free, tx) for tx in free.transmitters]
    assert len({schedule.period for schedule in schedules}) == len(schedules)
    assert min(schedule.cycle for schedule in schedules) / 30.72e6 >= 0.025
    longest = max(schedule.period for schedule in schedules)
    assert snapshot_samples(free) >= longest + Numerology(free.signal).burst


def test_a_snapshot_over_the_limit_is_refused_with_the_remedy():
    site = corridor("usrp")
    with pytest.raises(RflocError, match="lower capacity"):
        snapshot_samples(replace(site, signal=replace(site.signal, capacity=30)))


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**62), st.integers(900, 99999), st.integers(0, 899))
def test_the_next_burst_is_the_first_that_starts_after_the_counter(counter, period, offset):
    schedule = Schedule(period, offset)
    frame, wait = schedule.next_burst(counter)
    assert 0 <= wait < period
    assert (counter + wait) % schedule.cycle == schedule.start(frame)
