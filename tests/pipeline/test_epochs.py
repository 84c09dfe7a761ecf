import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.pipeline.epochs import PATIENCE_EPOCHS, SPAN_NS, Collector, Grid, group_epochs
from rfloc.records.report import ReportBatch
from rfloc.site.network import Network
from rfloc.site.schema import Clock
from tests.sites import corridor

MS = 1_000_000
T0 = 1_700_000_000_000 * MS
APS = ("ap0", "ap1", "ap2", "ap3")
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def batch(ap, ms):
    return ReportBatch(ap, T0 + round(ms * MS))


def regroup(epochs):
    batches = (batch for epoch in epochs for batch in epoch)
    return list(group_epochs(sorted(batches, key=lambda batch: batch.time_ns)))


def jitters(low, high, min_size=1):
    epoch = st.dictionaries(st.sampled_from(APS), st.floats(low, high), min_size=min_size)
    return st.lists(epoch, min_size=1, max_size=12)


def stamped(offsets_ms, period_ms, phase_ms=0.0):
    return [
        tuple(batch(ap, phase_ms + number * period_ms + ms) for ap, ms in sorted(epoch.items()))
        for number, epoch in enumerate(offsets_ms)
    ]


@seeded
@given(jitters(0, 15), st.floats(60, 5000), st.floats(0, 1000))
def test_a_recording_of_any_phase_and_rate_falls_into_its_epochs(offsets_ms, period_ms, phase_ms):
    epochs = stamped(offsets_ms, period_ms, phase_ms)
    assert regroup(epochs) == epochs


@seeded
@given(jitters(0, 0.45, min_size=len(APS)), st.floats(1, 60))
def test_so_does_one_whose_epochs_are_closer_than_the_span(shares, period_ms):
    offsets_ms = [{ap: share * period_ms for ap, share in epoch.items()} for epoch in shares]
    epochs = stamped(offsets_ms, period_ms)
    assert regroup(epochs) == epochs


@seeded
@given(st.lists(st.builds(batch, st.sampled_from(APS), st.integers(0, 300)), max_size=30))
def test_any_stream_is_kept_whole_and_within_the_rule(batches):
    epochs = regroup([batches])
    assert sum(map(len, epochs)) == len(batches)
    for epoch in epochs:
        times_ns = [batch.time_ns for batch in epoch]
        assert max(times_ns) - min(times_ns) <= SPAN_NS
        assert len({batch.ap for batch in epoch}) == len(epoch)


def test_a_stray_stamp_does_not_split_the_epoch_after_it():
    epochs = [(batch("ap0", -35),), (batch("ap1", 0), batch("ap2", 4), batch("ap3", 12))]
    assert regroup(epochs) == epochs


@seeded
@given(jitters(-20, 60), st.randoms(use_true_random=False))
def test_a_replay_finds_the_epochs_that_were_live(offsets_ms, random):
    collector, live = Collector(corridor()), []
    for number, epoch in enumerate(stamped(offsets_ms, 100)):
        now_ns = T0 + (100 * number + 70) * MS
        for arrival in random.sample(epoch, len(epoch)):
            assert collector.add(arrival, now_ns) in (None, "between-epochs")
        live += iter(lambda now_ns=now_ns: collector.pop(now_ns), None)
    live += iter(lambda: collector.pop(T0 + 10_000 * MS), None)
    assert regroup(live) == live


class Live:
    """A collector at 10 Hz with a deadline of 250 ms, after one complete epoch at 0 ms."""

    def __init__(self):
        self.collector = Collector(corridor())
        assert self.epoch(0) == APS

    def add(self, ap, ms, now_ms=None):
        now_ms = ms + 10 if now_ms is None else now_ms
        return self.collector.add(batch(ap, ms), T0 + now_ms * MS)

    def pop(self, now_ms):
        return tuple(batch.ap for batch in self.collector.pop(T0 + now_ms * MS) or ())

    def epoch(self, ms, aps=APS):
        assert [self.add(ap, ms) for ap in aps] == [None] * len(aps)
        return self.pop(ms + 10)


def test_an_epoch_closes_with_its_last_ap_or_else_at_its_deadline():
    live = Live()
    assert live.epoch(100, APS[:3]) == ()
    assert live.epoch(100, APS[3:]) == APS
    assert live.epoch(200, APS[:3]) == ()
    assert live.collector.next_deadline_ns() == T0 + 450 * MS
    assert live.pop(449) == ()
    assert live.pop(450) == APS[:3]
    assert live.collector.next_deadline_ns() is None


def test_an_epoch_that_is_read_across_its_deadline_stays_whole():
    live = Live()
    assert [live.add(ap, 100, now_ms=349 + n) for n, ap in enumerate(APS)] == [None] * len(APS)
    assert live.pop(360) == APS
    assert [live.add(ap, 200, now_ms=450) for ap in APS] == ["late"] * len(APS)


def test_a_node_that_stays_behind_gives_up_every_second_epoch_but_never_the_newest():
    live, solved = Live(), []
    for pile in ([100, 200], [300], [400, 500], [600, 700, 800], [900, 1000], [1100]):
        for ms in pile:
            assert [live.add(ap, ms, now_ms=pile[-1]) for ap in APS] == [None] * len(APS)
        epochs = live.collector.pop_all(T0 + pile[-1] * MS)
        assert live.collector.pop_all(T0 + pile[-1] * MS) == []
        solved += [ms for ms, (_, has_time) in zip(pile, epochs, strict=True) if has_time]
    assert solved == [100, 200, 300, 400, 500, 600, 800, 1000, 1100]


def test_a_node_that_catches_up_after_a_pause_gives_up_no_epoch():
    collector = Collector(corridor(network=Network(deadline_s=1.0)))
    for pile, now_ms in (([0, 100, 200], 900), ([300, 400, 500], 910), ([600, 700, 800], 920)):
        for ms in pile:
            for ap in APS:
                assert collector.add(batch(ap, ms), T0 + now_ms * MS) is None
        assert [has_time for _, has_time in collector.pop_all(T0 + now_ms * MS)] == [True] * 3


def test_an_ap_that_has_moved_on_is_not_waited_for():
    live = Live()
    assert live.epoch(100, APS[:3]) == ()
    assert live.epoch(200, APS[3:]) == APS[:3]


def test_a_dead_ap_is_given_up_and_a_slow_one_wins_its_place_back():
    live = Live()
    for ms in range(300, 300 * PATIENCE_EPOCHS + 1, 300):
        assert live.epoch(ms, APS[:3]) == ()
        assert live.pop(ms + 250) == APS[:3]
    assert live.epoch(4000, APS[:3]) == APS[:3]
    assert live.add("ap3", 4000, now_ms=4050) == "late"
    assert live.epoch(4100, APS[:3]) == ()
    assert live.epoch(4100, APS[3:]) == APS


def test_the_first_epoch_after_an_outage_of_all_aps_is_whole():
    live = Live()
    assert live.epoch(60_000, APS[:1]) == ()
    assert live.epoch(60_000, APS[1:]) == APS


def test_an_ap_that_announces_itself_is_waited_for_from_its_first_epoch():
    live = Live()
    live.collector.expect("ap4", T0 + 50 * MS)
    assert live.epoch(100) == ()
    assert live.epoch(100, ["ap4"]) == (*APS, "ap4")


def test_what_an_ap_had_queued_before_it_announced_itself_is_not_out_of_order():
    collector = Collector(corridor(network=Network(deadline_s=3.0)))
    collector.expect("ap0", T0)
    assert [collector.add(batch("ap0", ms), T0) for ms in range(-2000, 1, 100)] == [None] * 21


def test_an_ap_that_is_always_past_the_deadline_delays_no_one():
    live = Live()
    assert live.add("ap4", 0, now_ms=300) == "late"
    assert live.epoch(300) == APS


@pytest.mark.parametrize(
    ("ms", "cause"),
    [
        (300, "duplicate"),
        (200, "out-of-order"),
        (0, "late"),
        (350, "between-epochs"),
        (500, "far-future"),
        (3_600_000, "far-future"),
        (-3_600_000, "far-past"),
    ],
)
def test_a_bad_batch_is_dropped_by_name_and_disturbs_nothing(ms, cause):
    live = Live()
    assert live.epoch(300, APS[:1]) == ()
    assert live.add("ap0", ms, now_ms=310) == cause
    assert live.epoch(300, APS[1:]) == APS
    assert live.epoch(400) == APS
    assert live.pop(10**8) == ()


@pytest.mark.parametrize("step_ms", [-3_600_000, 3_600_000])
def test_epochs_go_on_after_time_steps(step_ms):
    live = Live()
    assert live.epoch(step_ms) == APS
    assert live.epoch(step_ms + 100) == APS


@pytest.mark.parametrize("rate_hz", [0.01, 3, 100])
def test_the_grid_holds_at_any_rate(rate_hz):
    collector = Collector(corridor(clock=Clock("free", rate_hz)))
    period_ns = round(1e9 / rate_hz)
    for number in range(T0 // period_ns, T0 // period_ns + 3):
        sent = ReportBatch("ap0", number * period_ns + MS)
        assert collector.add(sent, sent.time_ns) is None
        assert collector.pop(sent.time_ns) == (sent,)


@seeded
@given(st.floats(-5, 5), st.sampled_from([-0.02, 0, 0.02]), st.integers(0, 2**56))
def test_fast_epochs_follow_the_radios_counters_wherever_their_pps_lies(off_ms, drift_ms, counter):
    """The hosts differ by 3 ms, and may all drift against the PPS by 4 ms in the run."""
    site = corridor("usrp", clock=Clock(mode="aps", epoch_rate_hz=100.0))
    collector, epochs = Collector(site), []
    for number in range(200):
        ms, own = off_ms + (10 + drift_ms) * number, counter + 1_228_800 * number
        for late_ms, ap in enumerate(APS):
            stamps = ReportBatch(ap, T0 + round((ms + late_ms) * MS), counter=own)
            assert collector.add(stamps, T0 + round((ms + 20) * MS)) is None
        epochs.append(collector.pop(T0 + round((ms + 20) * MS)))
    assert all(len(epoch) == 4 and len({each.counter for each in epoch}) == 1 for epoch in epochs)


def test_an_older_usrp_that_captures_half_a_period_apart_loses_no_epoch():
    grid = Grid(corridor("usrp", clock=Clock(mode="aps", epoch_rate_hz=50.0)))
    numbers = {"ap0": [], "ap1": []}
    for half in range(40):
        ap = f"ap{half % 2}"
        numbers[ap].append(
            grid.place(ReportBatch(ap, T0 + 10 * half * MS, counter=1_228_800 * half))
        )
    for own in numbers.values():
        assert own == list(range(own[0], own[0] + 20))
