"""A USRP's series of captures at 100 Hz, which it is told of ahead of time."""

import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec.structs import replace

from bench.cluster import wait_until
from hil.emulators.air import Tally
from hil.rig import PERIOD_NS, room, series
from rfloc.nodes.capturing import Capturer
from rfloc.nodes.stop import Stop
from rfloc.pipeline.epochs import Grid
from rfloc.radio.protocol import CaptureLostError
from rfloc.radio.throughput import queued_captures
from rfloc.records.report import ReportBatch
from rfloc.waveform.schedule import snapshot_samples
from tests.radio.common import with_signal

MS = 1_000_000
SHORT = 2048
MODELS = [("b210", "b210"), ("usrp-one-link", "n310")]


def opened(rig, profile, mode="free", **models):
    site = room(profile, mode=mode)
    site = replace(site, clock=replace(site.clock, epoch_rate_hz=100.0))
    made = rig(with_signal(site, capacity=16) if profile == "b210" else site, **models)
    for id in models:
        clock = ",master_clock_rate=122.88e6" * (profile != "b210")
        made.set(id, address=made[id].address + clock, rx_gain_db=40.0)
    radios = made.open_all()
    for id in models:
        made[id].medium, made[id].lo_turns = Tally(), np.zeros(4)
    return made, radios


def lost(rig, radio, fault):
    """What the driver says of a fault in the middle of a series, once no other comes first."""
    while True:
        series(radio, 8000, 2)
        rig["ap1"].rx_faults[:] = [fault]
        with pytest.raises(CaptureLostError) as caught:
            [radio.capture_next(8000, PERIOD_NS) for _ in range(20)]
        if fault == "late" or "late" not in str(caught.value):
            return str(caught.value)


def assert_whole(snapshot):
    assert (np.diff(snapshot.iq.real * 1024) % 1024 == 1).all()


@pytest.mark.parametrize(("profile", "model"), MODELS)
def test_a_host_that_pauses_loses_none_of_the_snapshots_that_it_has_asked_for(rig, profile, model):
    rig, (radio,) = opened(rig, profile, ap1=model)
    samples, count = snapshot_samples(rig.site), queued_captures(PERIOD_NS)

    def unbroken():
        """A busy machine can leave gaps before the pause, so this may take several tries."""
        series(radio, samples, 2 * count)
        before_ns = time.time_ns()
        time.sleep(0.15)
        after_ns, snapshots = time.time_ns(), series(radio, samples, count - 1)
        for snapshot in snapshots:
            assert_whole(snapshot)
            assert abs((snapshot.time_ns + MS) % PERIOD_NS - MS) < 10_000
        times_ns = [each.time_ns for each in snapshots]
        return before_ns < times_ns[-3] < times_ns[-1] < after_ns

    wait_until(unbroken, "snapshots from within a pause")


def test_radios_on_one_pps_capture_together_though_their_hosts_round_it_both_ways(rig):
    """The edges are 5 ms off the hosts' grid, and these hosts are 0.2 ms apart."""
    rig, radios = opened(rig, "b210", "aps", ap1=("b210", 304_900_000), ap2=("b210", 305_100_000))
    with ThreadPoolExecutor() as pool:
        taken = list(pool.map(lambda radio: series(radio, SHORT, 40), radios))
    grid, epochs = Grid(rig.site), {}
    for each in sorted(taken[0] + taken[1], key=lambda snapshot: snapshot.time_ns):
        assert abs(each.time_ns % PERIOD_NS - 5 * MS) < 2 * MS  # the stamps stay true
        assert each.iq[0, 0].real * 1024 == each.counter % 1024
        epochs.setdefault(each.counter, []).append(
            grid.place(ReportBatch("ap", each.time_ns, counter=each.counter))
        )
    assert any(len(numbers) == 2 for numbers in epochs.values())
    assert all(len(set(numbers)) == 1 for numbers in epochs.values())
    assert len({numbers[0] for numbers in epochs.values()}) == len(epochs)


@pytest.mark.parametrize(("profile", "model"), MODELS)
def test_after_a_bad_capture_the_series_goes_on_with_nothing_stale(rig, profile, model):
    rig, (radio,) = opened(rig, profile, ap1=model)
    for fault, words in (("late", "late"), ("overflow", "overflowed|gap"), ("gap", "gap")):
        assert re.search(words, lost(rig, radio, fault))
        failed_ns = time.time_ns()
        for snapshot in series(radio, 8000, 3):
            assert_whole(snapshot)
            assert snapshot.time_ns > failed_ns
    assert_whole(rig.capture(radio))  # and a single one may follow


def test_an_ap_takes_or_counts_every_epoch_wherever_the_pps_lies(rig):
    rig, (radio,) = opened(rig, "usrp-one-link", "aps", ap1=("n310", 304 * MS))
    drops, counters = Counter(), []
    capturer = Capturer(rig.site, radio, lambda cause, count: drops.update({cause: count}))
    while len(counters) < 40:
        if not (snapshot := capturer.take(Stop())):
            continue
        counters.append(snapshot.counter)
        if len(counters) == 1:
            drops.clear()
        elif len(counters) == 10:
            rig["ap1"].rx_faults += ["gap"] * 2
            time.sleep(0.2)
    assert drops["overrun"] > 5
    assert drops["capture-lost"] > 0
    assert 40 + drops.total() == (counters[-1] - counters[0]) / 614_400 + 1
