"""What goes wrong with clocks and beacons. The UE stands still, so any move of its fix is harm."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from rfloc.clock.offsets import CounterOffsets
from rfloc.model.parameters import Parameters
from rfloc.pipeline.ap import ApPipeline
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.records.report import Path, Report, ReportBatch
from tests.installation import Installation, calibration_of
from tests.sites import corridor

PROFILES = {"aps": "b210", "free": "pluto"}


class Standing(Installation):
    def __init__(self, mode):
        self.site = corridor(PROFILES[mode])
        super().__init__(self.site, calibration_of(self.site))
        self.world.place("ue0", (12.3, 3.4, 1.5))
        self.before = np.median([self.place() for _ in range(6)], axis=0)

    def place(self):
        (self.fix,) = self.step().fixes
        return self.fix.x_m, self.fix.y_m

    def moved_m(self, epochs):
        return np.median([math.dist(self.place(), self.before) for _ in range(epochs)])


@pytest.mark.parametrize("mode", PROFILES)
@pytest.mark.parametrize("node_too", [False, True])
def test_an_ap_that_restarts_is_back_at_its_first_snapshot(mode, node_too):
    run = Standing(mode)
    run.world.power_cycle("ap1")
    if node_too:
        run.aps["ap1"] = ApPipeline(run.site, "ap1", calibration_of(run.site))
    assert run.moved_m(1) < 0.2
    assert "ap1" in run.fix.aps
    assert not run.outcome.troubles


def test_a_jump_of_100_ns_is_noticed_and_mended():
    run = Standing("aps")
    before_s = run.outcome.clock_offsets_s["ap1"]
    run.world.jump_time("ap1", 100)
    assert run.moved_m(1) < 0.2
    assert "ap1" in run.fix.aps
    assert list(run.outcome.troubles) == ["ap1"]
    assert "jumped by +100 ns" in run.outcome.troubles["ap1"].cause
    assert run.outcome.clock_offsets_s["ap1"] - before_s == pytest.approx(100e-9, abs=1e-9)


def test_without_a_calibration_an_echo_of_the_beacon_is_no_jump_but_a_lasting_step_is():
    offsets, held_ns = CounterOffsets(Parameters()), []
    for seen_ns, mismatch in [(0, 0), (45, 0), (45, 0), (0, 0), *[(50, 0.5)] * 3]:
        offsets.observe(ReportBatch("ap0", 0), seen_ns * 1e-9, 1e-18, mismatch)
        held_ns.append(round(offsets.offset("ap0")[0] * 1e9))
    assert held_ns == [0] * 6 + [50]


def test_an_ap_whose_pps_is_a_millisecond_out_is_left_out_with_the_cause():
    run = Standing("aps")
    run.world.jump_time("ap1", 1e6)
    assert run.moved_m(3) < 0.4
    assert "too far off" in run.outcome.troubles["ap1"].cause


@pytest.mark.parametrize(
    ("ahead_ms", "cause"), [(10, "ms off"), (-20, "too far off"), (27, "too far off")]
)
def test_a_wrong_host_clock_is_mended_or_left_out_with_the_cause(ahead_ms, cause):
    run = Standing("free")
    run.world.offset_host_clock("ap1", ahead_ms * 1_000_000)
    assert run.moved_m(3) < 0.4
    assert list(run.outcome.troubles) == ["ap1"]
    assert cause in run.outcome.troubles["ap1"].cause


@pytest.mark.parametrize(("mode", "most_m"), [("aps", 0.1), ("free", 0.3)])
@pytest.mark.parametrize("change", ["block", "disturb"])
def test_a_changed_beacon_path_is_noticed_and_does_not_drag_the_fixes(mode, most_m, change):
    run = Standing(mode)
    for ap in ("ap1", "ap5"):
        getattr(run.world, change)(ap, "beacon0")
    assert run.moved_m(20) < most_m
    assert "beacon-changed" in run.fix.notes
    assert list(run.outcome.troubles) == ["ap1", "ap5"]
    for ap in ("ap1", "ap5"):
        getattr(run.world, change)(ap, "beacon0", 0)
    assert run.moved_m(2) < 0.2
    assert run.fix.notes == ()


@pytest.mark.parametrize(
    ("mode", "notes", "most_m"),
    [("aps", ("no-beacon",), 0.1), ("free", ("no-beacon", "angles-only"), 1.0)],
)
def test_without_the_beacon_it_falls_back_to_what_is_still_valid(mode, notes, most_m):
    run = Standing(mode)
    run.world.silence("beacon0")
    assert run.moved_m(5) < most_m
    assert run.fix.notes == notes
    assert all("no beacon" in run.outcome.troubles[ap].cause for ap in run.aps)

    run.world.power_cycle("ap1")  # nothing now says what its phases are
    assert run.moved_m(2) < 1.0
    assert run.batches[1].reports[0].paths[0].cosine is None


def test_free_running_aps_that_never_heard_a_beacon_give_no_fix():
    run = Installation(site := corridor("pluto"), calibration_of(site))
    run.world.silence("beacon0")
    assert run.step().fixes == ()
    assert "too few" in run.outcome.misses[0].reason


def numbers(low, high):
    return st.floats(low, high) | st.sampled_from([low, high])


paths = st.builds(
    Path, numbers(-10, 10), numbers(1e-15, 1), st.none() | numbers(-2, 2), numbers(1e-9, 10)
)
reports = st.builds(
    Report,
    st.sampled_from(["ue0", "beacon0", "beacon1", "stranger"]),
    st.integers(0, 65535),
    st.lists(paths, min_size=1, max_size=4).map(tuple),
    numbers(-400, 400),
    numbers(-0.01, 0.01),
    numbers(1e-15, 1),
    numbers(0, 1),
)
counts = st.integers(0, 2**63 - 1)
batches = st.builds(
    ReportBatch, st.just(""), counts, st.lists(reports, max_size=4).map(tuple), st.none() | counts
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(batches, min_size=1, max_size=8), st.sampled_from(["shared", "aps", "free"]))
def test_any_reports_within_the_wires_bounds_are_survived(epoch, mode):
    cpu = CpuPipeline(corridor(mode=mode, beacons=2))
    for _ in range(2):
        outcome = cpu.process([replace(batch, ap=f"ap{n}") for n, batch in enumerate(epoch)])
        assert all(
            np.isfinite([fix.x_m, *np.ravel(fix.covariance_m2)]).all() for fix in outcome.fixes
        )
        assert np.isfinite(list(outcome.clock_offsets_s.values())).all()


@pytest.fixture(scope="module", params=PROFILES)
def run(request):
    return Standing(request.param)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(nonsense=st.lists(reports, min_size=1, max_size=4))
def test_one_aps_nonsense_does_not_move_the_fix(run, nonsense):
    epoch = [replace(run.batches[0], reports=tuple(nonsense)), *run.batches[1:]]
    (fix,) = CpuPipeline(run.site).process(epoch).fixes
    assert math.dist((fix.x_m, fix.y_m), run.before) < 0.5
