import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.optimize import least_squares

from rfloc.files.tables.rounds import Measured
from rfloc.inference import thesis
from rfloc.inference.thesis import linear_least_squares, nonlinear_least_squares
from rfloc.pipeline.link_table import logged_links
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.replay import solve_epochs
from rfloc.records.fix import Fix, NoFix
from rfloc.records.link import UeLinks
from rfloc.site.schema import Ap, Area
from tests.inference.rooms import FromRanges, error_m, in_ellipse, noisy_ranges, true_ranges
from tests.sites import corridor

SHARED, OFFSET = corridor(mode="shared"), corridor(mode="aps")
quick = settings(derandomize=True, deadline=None, max_examples=50)


def misfit(place, ranges, site=SHARED):
    return [ranges[ap] - range_m for ap, range_m in true_ranges(site, *place).items()]


def solve(site, ranges, method="default"):
    return FromRanges(site, method, track=False).locate(0.0, ranges)


@quick
@given(st.floats(0, 30), st.floats(0, 10), st.floats(-1e7, 1e7))
def test_exact_ranges_give_the_place_whatever_their_common_offset(x_m, y_m, offset_m):
    ranges = true_ranges(SHARED, x_m, y_m)
    assert error_m(solve(SHARED, ranges), (x_m, y_m)) < 0.03
    shifted = {ap: range_m + offset_m for ap, range_m in ranges.items()}
    assert error_m(solve(OFFSET, shifted), (x_m, y_m)) < 0.06


@pytest.mark.parametrize("site", [SHARED, OFFSET], ids=["shared", "offset"])
@pytest.mark.parametrize("track", [False, True])
def test_map_coordinates_give_the_same_fixes(site, track):
    east, north = 5e5, 5.7e6
    aps = tuple(
        replace(ap, position_m=tuple(np.add(ap.position_m, (east, north, 0)).tolist()))
        for ap in site.aps
    )
    on_the_map = replace(site, area=Area((east, east + 30), (north, north + 10)), aps=aps)
    here, there = FromRanges(site, track=track), FromRanges(on_the_map, track=track)
    rng = np.random.default_rng(0)
    for step, place in enumerate(np.linspace((2, 1), (8, 5), 50)):
        ranges = noisy_ranges(site, place, 0.03, rng)
        near, far = here.locate(step / 10, ranges), there.locate(step / 10, ranges)
        assert error_m(near, place) < 0.1
        assert error_m(far, (near.x_m + east, near.y_m + north)) < 1e-4


@pytest.mark.parametrize("sigma_m", [0.07, 0.5, 2.0])
def test_on_gaussian_noise_of_any_size_it_is_near_least_squares_and_honest(sigma_m):
    rng, cpu = np.random.default_rng(0), FromRanges(SHARED, track=False)
    ours, best, inside = [], [], []
    for place in rng.uniform((1, 1), (29, 9), (150, 2)):
        ranges = noisy_ranges(SHARED, place, sigma_m, rng)
        fix = cpu.locate(0.0, ranges)
        ours.append(error_m(fix, place))
        inside.append(isinstance(fix, NoFix) or in_ellipse(fix, place))
        best.append(math.dist(least_squares(misfit, place, args=[ranges]).x, place))
    assert np.all(
        np.percentile(ours, [50, 90], method="nearest") < 1.3 * np.percentile(best, [50, 90])
    )
    assert np.mean(inside) > 0.85


@pytest.mark.parametrize("site", [SHARED, OFFSET], ids=["shared", "offset"])
def test_blocked_paths_are_left_out(site):
    rng, cpu, errors, left_out = np.random.default_rng(0), FromRanges(site, track=False), [], []
    for place in rng.uniform((1, 1), (29, 9), (100, 2)):
        ranges = noisy_ranges(site, place, 0.07, rng)
        blocked = rng.choice(list(ranges), 2, replace=False)
        fix = cpu.locate(0.0, ranges | {ap: ranges[ap] + rng.uniform(2, 15) for ap in blocked})
        errors.append(error_m(fix, place))
        left_out.append(isinstance(fix, Fix) and set(fix.aps) == set(ranges) - set(blocked))
    assert np.percentile(errors, 90, method="nearest") < 0.3
    assert np.mean(left_out) > 0.85


@pytest.mark.parametrize(("site", "count"), [(SHARED, 0), (SHARED, 2), (OFFSET, 3)])
def test_too_few_ranges_give_no_fix(site, count):
    ranges = dict(list(true_ranges(site, 5, 5).items())[3 : 3 + count])
    assert "too few" in solve(site, ranges).reason


def test_a_fix_needs_one_range_more_than_it_has_unknowns_to_agree():
    cpu = FromRanges(SHARED, track=False)
    ranges = true_ranges(SHARED, 12, 4)
    three = {ap: ranges[ap] for ap in ("ap0", "ap3", "ap5")}
    assert all(error_m(cpu.locate(n, three), (12, 4)) < 0.05 for n in range(10))
    assert "too few of the reports agree" in cpu.locate(10, three | {"ap5": 40.0}).reason


def test_one_row_of_aps_decides_only_if_the_area_lies_on_one_side():
    row = replace(SHARED, aps=SHARED.aps[:4])
    ranges = true_ranges(row, 12, 4)
    assert error_m(solve(row, ranges), (12, 4)) < 0.05
    both = solve(replace(row, area=Area((0, 30), (-10, 10))), ranges)
    assert both.notes == ("ambiguous",)
    assert in_ellipse(both, (12, 4))
    assert in_ellipse(both, (12, -4))


def test_aps_in_one_place_give_no_confident_point():
    aps = tuple(Ap(id=f"ap{n}", position_m=(15.0, 5.0, 3.0)) for n in range(5))
    site = replace(SHARED, aps=aps)
    result = solve(site, true_ranges(site, 18, 7))
    assert isinstance(result, NoFix) or in_ellipse(result, (18, 7))
    site = replace(site, clock=replace(site.clock, mode="aps"))  # now the ranges tell nothing
    assert "geometry is too weak" in solve(site, true_ranges(site, 18, 7)).reason


@quick
@given(st.lists(st.floats(allow_nan=True), min_size=8, max_size=8), st.booleans())
def test_nonsense_never_raises_or_gives_a_non_number(values, shared):
    cpu = FromRanges(SHARED if shared else OFFSET)
    for time_s, ranges in enumerate((true_ranges(SHARED, 3, 3).values(), values, values)):
        result = cpu.locate(time_s / 10, {f"ap{n}": v for n, v in enumerate(ranges)})
        assert (
            isinstance(result, NoFix)
            or np.isfinite([result.x_m, *np.ravel(result.covariance_m2)]).all()
        )


def test_the_monographs_solvers_are_exact_on_flat_ranges_and_nls_is_least_squares():
    aps, place = np.array([(0, 0), (10, 0), (0, 10), (10, 10.0)]), (3.0, 8.0)
    ranges = np.linalg.norm(aps - place, axis=1)
    assert linear_least_squares(aps, ranges) == pytest.approx(place)
    ranges += 0.5, -0.8, 1.0, 0.3
    best = least_squares(lambda at: np.linalg.norm(aps - at, axis=1) - ranges, place, xtol=1e-12).x
    assert nonlinear_least_squares(aps, ranges) == pytest.approx(best, abs=1e-3)


def test_a_monographs_fix_that_has_run_off_is_no_fix(monkeypatch):
    monkeypatch.setattr(thesis, "linear_least_squares", lambda *_: np.array([1e17, 0]))
    monkeypatch.setattr(thesis, "GAUSS_NEWTON_STEPS", 0)
    assert "diverged" in solve(SHARED, true_ranges(SHARED, 4.0, 3.0), "thesis-nls").reason


def test_the_monographs_methods_take_the_four_shortest_and_clip_nothing():
    ranges = true_ranges(SHARED, -4.0, 3.0) | {"ap3": 500.0}
    fix = solve(SHARED, ranges, "thesis-lls")
    assert set(fix.aps) == {"ap0", "ap1", "ap4", "ap5"}
    assert (fix.x_m, fix.y_m) == pytest.approx((-4, 3))


def test_four_ranges_that_are_metres_off_still_give_fixes_as_good_as_scipys():
    corners = tuple(
        Ap(id=f"ap{n}", position_m=(10.0 * (n % 2), 8.0 * (n // 2), 2.0)) for n in range(4)
    )
    site, rng = replace(SHARED, area=Area((0, 10), (0, 8)), aps=corners), np.random.default_rng(0)
    cpu, ours, scipys = FromRanges(site, track=False), [], []
    for place in rng.uniform(0, (10, 8), (100, 2)):
        ranges = noisy_ranges(site, place, 2.0, rng)
        ours.append(error_m(cpu.locate(0.0, ranges), place))
        fit = least_squares(
            misfit, (5, 4), loss="soft_l1", bounds=(0, (10, 8)), args=(ranges, site)
        )
        scipys.append(math.dist(fit.x, place))
    assert np.percentile(ours, 90, method="nearest") < 1.1 * np.percentile(scipys, 90)


@pytest.mark.parametrize("site", [SHARED, OFFSET], ids=["shared", "offset"])
@pytest.mark.parametrize("per_metre", [100, 1000])
def test_ranges_in_another_unit_give_no_fix(site, per_metre):
    cpu = FromRanges(site)
    for step in range(20):
        ranges = true_ranges(site, 2 + 0.6 * step, 3)
        result = cpu.locate(step / 10, {ap: r * per_metre for ap, r in ranges.items()})
        assert isinstance(result, NoFix)


def test_a_height_in_centimetres_is_refused():
    with pytest.raises(ValueError, match='ue "ue0": height_m = 150 is 147 m'):
        replace(SHARED, ues=(replace(SHARED.ues[0], height_m=150),))


@pytest.mark.parametrize("timing", ["absolute", "common", "none"])
def test_one_antenna_aps_on_one_tone_tell_nothing_and_give_no_fix(timing, tmp_path):
    spots = np.mgrid[0.5:8:7j, 0.3:4:6j].reshape(2, -1).T.tolist()
    aps = tuple(Ap(id=f"ap{n}", position_m=(*at, 2.4)) for n, at in enumerate(spots))
    site = replace(SHARED, area=Area((0, 8), (0, 4)), aps=aps)
    np.savez(
        tmp_path / "channels.npz",
        timing=timing,
        time_s=np.arange(3.0).repeat(42),
        ue=["ue0"] * 126,
        ap=[ap.id for ap in aps] * 3,
        frequency_hz=[920e6],
        response=np.exp(2j * np.pi * np.random.default_rng(0).random((126, 1, 1))),
    )
    outcomes = [outcome for _, outcome in solve_epochs(site, tmp_path / "channels.npz")]
    assert [len(outcome.fixes) for outcome in outcomes] == [0, 0, 0]
    assert all("too few reports: 0 ranges" in each.misses[0].reason for each in outcomes)


@pytest.mark.parametrize("stated", [True, False], ids=["told the sigmas", "not told"])
@pytest.mark.parametrize("with_ranges", [True, False], ids=["ranges and angles", "angles alone"])
def test_four_arrays_with_wild_errors_do_as_well_as_students_t_on_a_grid(with_ranges, stated):
    """One AP in four is blocked in a third of the epochs, as in measurements from a factory."""
    corners = [(0, 0, 45), (14, 0, 135), (14, 12, 225), (0, 12, 315)]
    aps = [
        Ap(id=f"ap{n}", position_m=(x, y, 1.5), facing_deg=facing, antennas=4)
        for n, (x, y, facing) in enumerate(corners)
    ]
    site, rng = (
        replace(OFFSET, area=Area((0, 14), (0, 12)), aps=tuple(aps)),
        np.random.default_rng(0),
    )
    axes, sigmas = np.array([ap.axis()[:2] for ap in aps]), np.array([[0.7], [0.08]])

    def expected(places):
        towards = places[..., None, :] - np.array(corners)[:, :2]
        ranges = np.linalg.norm(towards, axis=-1)
        return np.stack([ranges, np.sum(towards * axes, axis=-1) / ranges], axis=-2)

    grid = np.mgrid[0.05:14:0.15, 0.05:12:0.15].reshape(2, -1).T
    on_grid, locators = expected(grid), Locators(site, track=False, logged=True)
    ours, plain = [], []
    for place in rng.uniform(2, (12, 10), (150, 2)):
        values = expected(place) + sigmas * rng.standard_t(3, (2, 4))
        values[:, 1] += (rng.random() < 1 / 3) * rng.uniform((2, -0.6), (14, 0.6))
        errors = values - on_grid
        errors[:, 0] = with_ranges * (errors[:, 0] - np.median(errors[:, 0], axis=1)[:, None])
        plain.append(
            math.dist(grid[np.log(3 + (errors / sigmas) ** 2).sum((1, 2)).argmin()], place)
        )
        told = sigmas[:, 0] if stated else (math.nan, math.nan)
        rows = {
            ap.id: Measured(range_m if with_ranges else math.nan, told[0], cosine, told[1])
            for ap, (range_m, cosine) in zip(aps, values.T, strict=True)
        }
        heard = UeLinks(0.0, "ue0", logged_links("ue0", rows, site.model), "common")
        ours.append(error_m(locators.locate(heard), place))
    ours, plain = np.percentile([ours, plain], [50, 90], axis=1, method="nearest").T
    assert np.all(ours < 1.1 * plain)
