"""A live walk's time, order and account, against a scripted site whose clock the test runs."""

from itertools import count, pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfloc.base.errors import RflocError
from rfloc.cli import calibrate_live
from rfloc.nodes import own_time
from rfloc.records.activity import Tap
from rfloc.records.raw import RawChannel, RawChannels
from rfloc.records.report import ReportBatch
from rfloc.site.schema import Clock
from rfloc.survey import live_walk
from rfloc.survey.calibrate import Calibrated
from rfloc.survey.live_walk import Walk, in_order
from rfloc.survey.showing import Showing, StoppedError
from tests.nodes.test_calibrating import ideal
from tests.sites import corridor

PERIOD_NS, START_NS = 10**8, 1_800_000_000 * 10**9
APS = [ap.id for ap in corridor().aps]


def sent(ap, epoch, heard=True, ahead_s=0, opened_ns=0):
    """The channel's `frame` tells the test which epoch it truly is from."""
    channel = RawChannel("ue0", b"", b"", b"", 0.0, epoch, 0.0, 1.0, 0.0, 0.0)
    time_ns = START_NS + epoch * PERIOD_NS + ahead_s * 10**9
    return RawChannels(ReportBatch(ap, time_ns, opened_ns=opened_ns), (channel,) * heard)


@pytest.fixture
def walk(monkeypatch):
    """`script` gives each epoch's messages, and `taps` the action at some epochs."""
    monkeypatch.setattr(RawChannel, "channel", lambda raw, *_: raw)
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr(own_time, "time", SimpleNamespace(monotonic=lambda: now.s))

    def run(script, seconds=20, taps=(), beacons=1):
        line = SimpleNamespace(activity=None, tap=None)
        run.shown = []

        def channels(_):
            for epoch in count():
                now.s += 0.1
                run.shown.append(line.activity)
                if epoch in taps:
                    line.tap = Tap(taps[epoch], line.activity.turn)
                yield script(epoch)

        site = corridor(beacons=beacons, clock=Clock("shared"))
        live = SimpleNamespace(site=site, channels=channels, page=Showing(line, "walk"))
        return Walk(live, seconds).run(lambda: False)

    return run


def all_well(epoch):
    return [sent(ap, epoch) for ap in APS]


def frames(walked):
    """For each epoch in which the UE was heard, the true epochs of its channels."""
    heard = ([c.frame for r in e.values() for c in r.channels.values()] for e in walked.epochs)
    return [each for each in heard if each]


@pytest.mark.parametrize("step_s", [-60, -1, 60])
def test_a_step_of_all_clocks_loses_and_mixes_nothing(walk, step_s):
    walked = walk(lambda epoch: [sent(ap, epoch, ahead_s=step_s * (epoch > 30)) for ap in APS])
    assert frames(walked) == [[epoch] * 8 for epoch in range(len(walked.epochs))]
    assert len(walked.epochs) in (200, 201)
    assert (walked.warnings, walked.shortfall) == ([], "")
    assert walked.ended_s == pytest.approx(START_NS / 1e9 + 20 + step_s, abs=0.2)


@given(st.lists(st.integers(5, 15), min_size=3, max_size=3), st.integers(-900, -1), st.booleans())
@settings(derandomize=True, deadline=None)
def test_clocks_that_step_in_turn_never_mix_two_moments_once_they_agree(steps_at, step_s, later):
    after_ns = START_NS + 10**12 * later - 1
    received = [
        sent(ap, epoch, ahead_s=step_s * (epoch >= at))
        for epoch in range(30)
        for ap, at in zip(APS, steps_at, strict=False)
    ]
    stamped = {}
    for each in in_order(received, PERIOD_NS, after_ns):
        stamped.setdefault(each.stamps.time_ns, []).append(each.channels[0].frame)
    in_time = [stamped[time_ns] for time_ns in sorted(stamped)]
    assert min(stamped) > after_ns
    assert in_time[:5] + in_time[-14:] == [[epoch] * 3 for epoch in (*range(5), *range(16, 30))]


def test_the_time_stands_still_while_no_ue_is_heard(walk):
    walked = walk(lambda epoch: [sent(ap, epoch, not 50 <= epoch < 350) for ap in APS])
    assert 185 <= len(frames(walked)) <= 200
    assert walk.shown[100].left_s == walk.shown[340].left_s > 13
    assert "stands still" in walk.shown[340].text
    assert (walk.shown[400].text, walked.shortfall) == ("", "")


def test_taps_extend_finish_and_cancel(walk):
    assert len(walk(all_well, 5, {10: "extend"}).epochs) == pytest.approx(350, abs=1)
    lefts_s = [activity.left_s for activity in walk.shown[1:]]
    assert sum(after > before for before, after in pairwise(lefts_s)) == 1
    walked = walk(all_well, 60, {25: "finish"})
    assert (len(walked.epochs), walked.shortfall) == (26, "")
    with pytest.raises(StoppedError):
        walk(all_well, 60, {25: "stop"})


def lost_at(last):
    def script(epoch):
        if epoch > last:
            raise RflocError("the CPU node does not answer; mend it")
        return all_well(epoch)

    return script


@pytest.mark.parametrize(
    ("script", "warned", "shortfall"),
    [
        (lost_at(150), "broke off after 15 s: the CPU node", ""),
        (lost_at(30), "broke off after 3 s: the CPU node", "after 3 s of 20"),
        (lambda e: [sent(ap, e, e < 30) for ap in APS], "no AP has heard a UE", "after 4 s of 20"),
        (lambda e: all_well(e)[e > 140 :], "ap0 sent channels for as little as 7", ""),
        (lambda e: all_well(e)[e > 30 :], "ap0 sent channels for as little as", "ap0 sent"),
    ],
    ids=range(5),
)
def test_what_is_missing_is_named_and_a_remnant_is_called_one(walk, script, warned, shortfall):
    walked = walk(script)
    (warning,) = walked.warnings
    assert warned in warning
    assert (shortfall in walked.shortfall) if shortfall else not walked.shortfall
    assert len(frames(walked)) >= 30
    assert "ap0" not in warned or "no channels come from ap0" in walk.shown[-1].text


@pytest.mark.parametrize("beacons", [0, 1])
def test_a_radio_that_restarts_spoils_a_walk_only_without_a_beacon(walk, beacons):
    def script(epoch):
        return [sent("ap0", epoch, opened_ns=epoch // 150), *all_well(epoch)[1:]]

    assert ("ap0 restarted" in walk(script, beacons=beacons).shortfall) == (not beacons)


def test_a_walk_ends_before_it_fills_the_memory(walk, monkeypatch):
    monkeypatch.setattr(live_walk, "MEMORY_SHARE", -1)
    assert "memory" in walk(all_well).warnings[0]


@pytest.mark.parametrize(
    ("shortfall", "fault"),
    [("too little", None), ("", RflocError("gone")), ("", KeyboardInterrupt())],
)
def test_a_calibration_that_the_site_does_not_get_is_kept(tmp_path, monkeypatch, shortfall, fault):
    def hand_over(_):
        raise fault

    monkeypatch.chdir(tmp_path)
    (tmp_path / "calibration-1.json").write_text("another")
    page = SimpleNamespace(commit=lambda: None)
    live = SimpleNamespace(stamped=lambda same: same, hand_over=hand_over, page=page)
    with pytest.raises((RflocError, KeyboardInterrupt)) as raised:
        calibrate_live._finish(
            live, ideal(), Calibrated(ideal()), calibrate_live.Files(), ["why"], shortfall
        )
    kept = tmp_path / "calibration-2.json"
    assert kept.read_bytes() == ideal().content()
    assert raised.type is KeyboardInterrupt or f"--set {kept}`\n  why" in str(raised.value)


def test_the_page_follows_a_fit_and_can_stop_it():
    line = SimpleNamespace(activity=None, tap=None)
    steps = Showing(line, "walk").fitting("abc", "trying", 3)
    line.tap = Tap("extend", line.activity.turn)  # it came as the walk's time ran out
    assert (next(steps), next(steps), line.activity.text) == ("a", "b", "trying, step 2 of 3")
    line.tap = Tap("stop", line.activity.turn)
    with pytest.raises(StoppedError):
        next(steps)


def test_a_cancel_that_the_page_accepts_as_the_fit_ends_still_stops_it(tmp_path, monkeypatch):
    def overview():
        line.tap = Tap("stop", line.activity.turn)

    monkeypatch.chdir(tmp_path)
    line = SimpleNamespace(activity=None, tap=None, overview=overview)
    live = SimpleNamespace(page=Showing(line, "walk"))
    with pytest.raises(StoppedError):
        calibrate_live._finish(live, ideal(), Calibrated(ideal()), calibrate_live.Files())
    assert (line.activity.actions, list(tmp_path.iterdir())) == ((), [])
