"""At 100 Hz, an AP measures a snapshot's levels only now and then, or when it misses a burst."""

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.pipeline.ap import ApPipeline
from rfloc.records.snapshot import Snapshot
from rfloc.records.status import NOT_NUMBERS
from tests.receiver.air import bursts, noise
from tests.sites import corridor

SITE = corridor("b210", beacons=1)
SITE = replace(SITE, clock=replace(SITE.clock, epoch_rate_hz=100.0))
EPOCH = round(SITE.signal.sample_rate_hz / 100)


def batches(spoil):
    """Of twelve epochs, whose samples pass through `spoil` with their number."""
    pipeline, rng, found = ApPipeline(SITE, SITE.aps[0].id), np.random.default_rng(0), []
    for epoch in range(12):
        iq = bursts(SITE, "ue0", 3000 - epoch * EPOCH) + bursts(
            SITE, "beacon0", 9000 - epoch * EPOCH
        )
        iq = spoil(epoch, (iq + noise(rng, iq.shape, -20)).astype(np.complex64))
        found.append(pipeline.process(Snapshot(iq, epoch * 10**7, epoch * EPOCH)))
    return found


@pytest.mark.parametrize(("gain", "shown_from"), [(0.1, 10), (0.0, 4)])
def test_a_new_level_shows_within_a_tenth_of_a_second_and_at_once_if_a_burst_is_lost(
    gain, shown_from
):
    found = batches(lambda epoch, iq: iq * gain if epoch >= 4 else iq)
    fell = [batch.level_dbfs < found[0].level_dbfs - 19 for batch in found]
    assert fell == [epoch >= shown_from for epoch in range(12)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bursts_that_are_not_numbers_are_named_at_once_and_leave_no_trace(value):
    def spoil(epoch, iq):
        if epoch == 4:
            iq[0, ::100] = value
        return iq

    found = batches(spoil)
    assert [batch.trouble == NOT_NUMBERS for batch in found] == [n == 4 for n in range(12)]
    assert [len(batch.reports) for batch in found] == [2 * (n != 4) for n in range(12)]
