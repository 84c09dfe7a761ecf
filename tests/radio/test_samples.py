"""What the drivers make of a cycle before they send it."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.radio.pluto.samples import to_counts
from rfloc.radio.usrp.bursts import split_cycle


def test_counts_are_rounded_clipped_and_fill_whole_words():
    counts = to_counts(np.array([0.9, -2.5j, 0.0007 - 0.0004j]))
    assert counts.tolist() == [14752, -16384j, 16] * 2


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
