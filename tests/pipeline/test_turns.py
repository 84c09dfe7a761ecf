"""A fast site whose UEs and beacons take turns, from reports that geometry gives."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from bench.crowd import Crowd, long_corridor
from rfloc.inference.locator import Locator
from rfloc.pipeline.cpu import CpuPipeline
from rfloc.pipeline.smoothing import smoothed_epochs
from rfloc.records.fix import ELLIPSE_95
from rfloc.records.report import Gains, Path, Report
from rfloc.records.status import UNLOCKED_CARRIER
from tests.corridor import errors_m, locked

SITE, PERIOD_NS = long_corridor(24, ues=4), 10_000_000
ERRORS = [
    [
        Report("ue", 0, (Path(error_s, 1e-9),), 0.0)
        for error_s in np.random.default_rng(0).normal(0, 1e-9, 99).tolist()
    ]
]


@cache
def walk():
    """Each epoch's batches, and the true places (epoch, UE, xyz). The UEs' clocks run free."""
    crowd, times_ns = Crowd(SITE, errors=ERRORS), range(0, 300 * PERIOD_NS, PERIOD_NS)
    epochs = [[later(batch, 25e-9 * n) for batch in crowd.epoch(t)] for n, t in enumerate(times_ns)]
    return epochs, np.array([crowd.places_m(time_ns) for time_ns in times_ns])


def later(batch, by_s):
    reports = (
        replace(own, paths=tuple(replace(p, delay_s=p.delay_s + by_s) for p in own.paths))
        for own in batch.reports
    )
    return replace(batch, reports=tuple(reports))


def test_each_ue_is_locked_in_every_epoch_though_only_one_is_ranged(monkeypatch):
    (epochs, truth_m), cpu, ranged = walk(), CpuPipeline(SITE), []
    locate = Locator.locate
    monkeypatch.setattr(Locator, "locate", lambda *given: ranged.append(1) or locate(*given))
    tracked = [cpu.process(epoch).fixes for epoch in epochs]
    assert len(ranged) == pytest.approx(len(epochs), abs=2 * len(SITE.ues))
    fixes = [fix for each in tracked[250:] for fix in each]
    errors, squared = errors_m(fixes, np.vstack(truth_m[250:]))
    assert locked(fixes).all()
    assert not any("predicted" in fix.notes for fix in fixes)
    assert np.quantile(errors, 0.9) < 0.1
    assert np.mean(squared < ELLIPSE_95) > 0.85


def test_the_smoother_counts_the_ranges_of_a_turn_for_the_epochs_between():
    (epochs, truth_m), sizes_m = walk(), []
    plain = replace(SITE, clock=replace(SITE.clock, coherent=False))
    for ues in (plain.ues, plain.ues[:1]):
        cpu = CpuPipeline(replace(plain, ues=ues))
        outcomes = smoothed_epochs(cpu.locators, ((0, cpu.process(each)) for each in epochs[:150]))
        fixes = [outcome.fixes[0] for _, outcome in outcomes]
        assert np.median(errors_m(fixes, truth_m[:150, 0])[0]) < 0.3
        sizes_m.append(np.mean([np.trace(fix.covariance_m2) for fix in fixes]) ** 0.5)
    assert sizes_m[0] == pytest.approx(sizes_m[1], rel=0.05)


def test_a_ue_that_most_aps_lose_between_its_turns_gets_no_fix():
    epochs, cpu = walk()[0], CpuPipeline(SITE)
    for number, epoch in enumerate(epochs[:20]):
        lone = [replace(epoch[0], reports=epoch[0].reports[: len(SITE.beacons) + 4])]
        assert len(cpu.process(lone if number >= 16 else epoch).fixes) == 4 * (number < 16)


def test_beacons_that_take_turns_soon_mend_a_counter_and_name_a_carrier():
    cpu, rng, named = CpuPipeline(replace(SITE, ues=SITE.ues[:1])), np.random.default_rng(0), []
    assert len(SITE.beacons) > 2
    for number, (first, second, *others) in enumerate(walk()[0][:80]):
        if number >= 20:
            gains = Gains.of(np.full((1, 4), np.exp(7j * rng.random())), 5.8e9, 0, 1)
            first = later(first, 100e-9)
            second = replace(second, reports=tuple(replace(r, gains=gains) for r in second.reports))
        outcome = cpu.process([first, second, *others])
        named.append(outcome.troubles.get("ap1") == UNLOCKED_CARRIER)
        if number > 20 + len(SITE.beacons):
            offsets_s = outcome.clock_offsets_s
            assert offsets_s["ap0"] - offsets_s["ap2"] == pytest.approx(100e-9, abs=1e-9)
    assert not any(named[:20])
    assert all(named[70:])
