"""The smoother, against dense linear algebra and against geometry."""

import gc

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.linalg import block_diag

import rfloc
from rfloc.inference.chain import Chain, solve
from rfloc.inference.smoother import Visit
from rfloc.pipeline import smoothing
from rfloc.pipeline.locators import Locators
from rfloc.records.fix import ELLIPSE_95, Outcome
from rfloc.records.link import UeLinks
from tests.corridor import errors_m
from tests.inference.rooms import links, noisy_ranges
from tests.sites import corridor

SITE = corridor(mode="shared")
TIMES_S = np.arange(120) / 10
STROLL = 4 + TIMES_S + 5j + 2j * np.sin(TIMES_S / 4)


def epochs(locators, route, times_s=TIMES_S, site=SITE):
    rng = np.random.default_rng(0)
    for time_s, place in zip(times_s, route, strict=True):
        heard = links(noisy_ranges(site, (place.real, place.imag), 0.4, rng), 0.4)
        yield (), Outcome(time_s, (locators.locate(UeLinks(time_s, "ue0", heard, "absolute")),))


def located(route, smooth):
    locators = Locators(SITE)
    solved = epochs(locators, route, TIMES_S, SITE)
    solved = smoothing.smoothed_epochs(locators, solved) if smooth else solved
    fixes = [fix for _, outcome in solved for fix in outcome.fixes]
    assert [fix.time_s for fix in fixes] == [*TIMES_S]
    return errors_m(fixes, np.column_stack([route.real, route.imag]))


@pytest.mark.parametrize("seed", range(5))
def test_a_chain_is_solved_as_one_gaussian_over_all_its_states(seed):
    rng, (count, size) = np.random.default_rng(seed), (7, 3)
    transitions, noises, information = rng.standard_normal((3, count, size, size))
    transitions[[0, 4]] = 0
    noises, information = noises @ noises.mT + 0.1 * np.eye(size), information @ information.mT
    pulls = rng.standard_normal((count, size, 2))
    solved = solve(Chain(transitions, noises), information, pulls)

    steps = np.eye(count * size) - np.roll(block_diag(*transitions), -size, axis=1)
    precision = steps.T @ np.linalg.inv(block_diag(*noises)) @ steps + block_diag(*information)
    covariance = np.linalg.inv(precision)
    assert np.vstack(solved.means) == pytest.approx(covariance @ np.vstack(pulls))
    blocks = np.einsum("eiej->eij", covariance.reshape(count, size, count, size))
    assert solved.covariances == pytest.approx(blocks)


@pytest.mark.parametrize(
    "route",
    [
        STROLL,
        13 + 3 * np.abs(TIMES_S / 2 % 2 - 1) + 5j,
        15 + 5j + 12 * np.cos(0.6 * TIMES_S) + 3.5j * np.sin(0.6 * TIMES_S),
        5 + 5j + TIMES_S / 2 + 6 * (TIMES_S // 4 % 2),
    ],
    ids=["stroll", "about-turns", "car", "jumps"],
)
def test_it_beats_the_track_and_its_ellipses_hold(route):
    (tracked, _), (smoothed, squared) = (located(route, smooth) for smooth in (False, True))
    assert np.quantile(smoothed, 0.9) < 0.7 * np.quantile(tracked, 0.9)
    assert smoothed.max() < 0.7
    assert np.mean(squared < ELLIPSE_95) > 0.95


def test_later_epochs_settle_which_side_of_a_row_of_aps_the_ue_began_on():
    """At first only APs on the line y = 5 hear it, and its mirror image fits as well."""
    aps = [replace(ap, position_m=(3.0 * n, 5.0, 3.0)) for n, ap in enumerate(SITE.aps[:6])]
    site = replace(SITE, aps=(*aps, SITE.aps[6], replace(SITE.aps[7], position_m=(9, 0, 3))))
    worst_m = {False: 0.0, True: 0.0}
    for y_m in (2.0, 8.0):
        for smooth in worst_m:
            locators, rng = Locators(site), np.random.default_rng(1)

            def solved(locators=locators, rng=rng, y_m=y_m):
                for step in range(30):
                    heard = links(noisy_ranges(site, (7, y_m), 0.05, rng), 0.05)[: 6 + step // 8]
                    fix = locators.locate(UeLinks(step / 10, "ue0", heard, "absolute"))
                    yield (), Outcome(step / 10, (fix,))

            found = smoothing.smoothed_epochs(locators, solved()) if smooth else solved()
            worst_m[smooth] = max(worst_m[smooth], *(abs(o.fixes[0].y_m - y_m) for _, o in found))
    assert worst_m[False] > 5
    assert worst_m[True] < 0.2


def test_blocks_join_as_if_all_were_smoothed_at_once(monkeypatch):
    whole, _ = located(STROLL, True)
    monkeypatch.setattr(smoothing, "BLOCK_S", 2.0)
    monkeypatch.setattr(smoothing, "LAG_S", 4.0)
    assert located(STROLL, True)[0] == pytest.approx(whole, abs=0.01)


def test_it_holds_only_a_block_however_long_the_run_and_though_the_clock_steps_back():
    times_s = np.concatenate([1000 + np.arange(100.0), np.arange(100.0)])
    locators = Locators(SITE)
    solved = epochs(locators, np.full(times_s.size, 12 + 4j), times_s)
    gc.collect()
    before = sum(type(each) is Visit for each in gc.get_objects())
    for number, _ in enumerate(smoothing.smoothed_epochs(locators, solved)):
        if number in (70, 170):
            held = sum(type(each) is Visit for each in gc.get_objects()) - before
            assert held <= smoothing.BLOCK_S + 2 * smoothing.LAG_S + 4
    assert number == times_s.size - 1


@pytest.mark.parametrize("flags", [{"track": False}, {"method": "thesis-nls"}])
def test_it_needs_a_track(tmp_path, flags):
    (tmp_path / "r.csv").write_text("time_s,ue,ap,range_m\n0,ue0,ap0,5\n")
    with pytest.raises(rfloc.RflocError, match="--smooth needs a track"):
        list(rfloc.solve(SITE, tmp_path / "r.csv", smooth=True, **flags))
