"""What the drivers make of a cycle before they send it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample

from rfloc.radio.pluto.samples import to_counts
from rfloc.radio.scaling import for_converter
from rfloc.radio.usrp.bursts import split_cycle
from rfloc.waveform.burst import transmit_cycle
from tests.radio.common import with_signal
from tests.sites import corridor


def test_counts_are_rounded_and_fill_whole_words():
    """An RMS of 0.35 is to be 6 dB below 32768, in steps of 16."""
    counts = to_counts(np.array([0.35, -0.175j, 0.0004 - 0.0001j]))
    assert counts.tolist() == [16416, -8208j, 16] * 2


@pytest.mark.parametrize("pilot", ["nrz", "zadoff-chu"])
@pytest.mark.parametrize("subcarriers", [64, 200, 242])
def test_bursts_fill_the_converter_and_do_not_clip_between_samples(pilot, subcarriers):
    site = with_signal(corridor(), pilot=pilot, subcarriers=subcarriers)
    sent = for_converter(transmit_cycle(site, "ue0")).reshape(64, -1)[:, :1024]
    assert 20 * np.log10(sent[:, :832].std()) == pytest.approx(-6, abs=0.3)
    assert 0.7 < abs(resample(sent, 8 * 1024, axis=1)).max() < 1


def test_a_cycle_with_higher_peaks_is_sent_weaker_and_not_clipped():
    """Samples of a tone at a quarter of the rate can all miss its crests by 3 dB."""
    sent = for_converter(np.tile([0.6, 0.6, -0.6, -0.6], 64))
    assert abs(sent).max() * 2**0.5 == pytest.approx(0.95)
    assert not for_converter(np.zeros(8)).any()


@given(st.lists(st.sampled_from([0] * 6 + [1, 2j]), min_size=1, max_size=80), st.integers(1, 3))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_bursts_add_up_to_the_cycle_and_keep_apart(values, margin):
    cycle = np.array(values, complex)
    bursts = split_cycle(cycle, margin)
    rebuilt = np.zeros_like(cycle)
    for offset, samples in bursts:
        assert samples.dtype == np.complex64
        assert samples.flags.c_contiguous
        np.add.at(rebuilt, (offset + np.arange(samples.size)) % cycle.size, samples)
    assert rebuilt.tolist() == cycle.tolist()
    if bursts[0].samples.size < cycle.size:
        starts = [burst.offset for burst in bursts] + [bursts[0].offset + cycle.size]
        for (offset, samples), following in zip(bursts, starts[1:], strict=True):
            assert not samples[:margin].any()
            assert not samples[-margin:].any()
            assert following - (offset + samples.size) >= margin
