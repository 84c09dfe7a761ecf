"""What one place with an ellipse cannot hold: mirror images, walls, heights, standing still."""

import numpy as np
import pytest
from msgspec.structs import replace

from rfloc.pipeline.locators import Locators
from rfloc.records.link import UeLinks
from rfloc.records.report import SiteErrors
from rfloc.site.schema import Ap, Area
from tests.inference.rooms import FromRanges, error_m, in_ellipse, links, noisy_ranges, true_ranges
from tests.sites import corridor

SITE = corridor(mode="shared")


def with_aps(area, places):
    aps = tuple(Ap(id=f"ap{n}", position_m=(*at, 2.6)) for n, at in enumerate(places))
    return replace(SITE, area=area, aps=aps)


@pytest.mark.parametrize("seed", range(3))
def test_a_track_keeps_both_sides_of_a_line_of_aps_until_another_ap_settles_it(seed):
    site = with_aps(Area((0, 24), (-5, 5)), [(0, 0), (8, 0), (16, 0), (24, 0), (12, 5)])
    rng, cpu, route = (
        np.random.default_rng(seed),
        FromRanges(site),
        np.linspace((4, 0), (15, -4), 90),
    )
    fixes = []
    for step, place in enumerate(route):
        ranges = noisy_ranges(site, place, 0.05, rng)
        if step < 80:
            del ranges["ap4"]
        fixes.append(cpu.locate(step / 10, ranges))
    for side in (1, -1):
        assert np.mean([in_ellipse(fixes[at], route[at] * (1, side)) for at in range(80)]) > 0.85
    assert "ambiguous" in fixes[79].notes
    assert max(error_m(fixes[at], route[at]) for at in range(82, 90)) < 0.3


def test_ranges_through_walls_are_expected_to_be_long_and_fixes_stay_on_a_bent_floor():
    area = Area(outline_m=((0, 0), (20, 0), (20, 15), (17.5, 15), (17.5, 2.5), (0, 2.5)))
    site = with_aps(area, [(0, 0), (7, 2.5), (14, 0), (20, 0), (17.5, 8), (20, 15)])
    rng, cpu, errors = np.random.default_rng(0), FromRanges(site), []
    for step, place in enumerate(np.linspace((6, 0.7), (14, 1.8), 70)):
        ranges = noisy_ranges(site, place, 0.05, rng)
        ranges |= {"ap4": ranges["ap4"] + 1.0, "ap5": ranges["ap5"] + 1.4}
        fix = cpu.locate(step / 10, ranges)
        assert area.outside_m(fix.x_m, fix.y_m) < 1e-6
        errors.append(error_m(fix, place))
    assert np.percentile(errors, 90) < 0.3


def test_across_a_narrow_corridor_a_fix_is_no_worse_than_the_centre_line():
    site = with_aps(Area((0, 40), (0, 2.4)), [(2.5 + 5 * n, 2.4 * (n % 2)) for n in range(8)])
    rng, ours, centre = np.random.default_rng(0), [], []
    for _ in range(40):  # each short walk has errors of its own that last throughout
        cpu, biases = Locators(site), rng.normal(0, 0.6, 8)
        start = rng.uniform((5, 0.1), (33, 2.3))
        for step in range(12):
            place = start + np.array([0.12 * step, 0])
            ranges = noisy_ranges(site, place, 0.3, rng)
            ranges = {
                ap: each + bias for (ap, each), bias in zip(ranges.items(), biases, strict=True)
            }
            heard = links(ranges, 0.65, errors=SiteErrors(extra_m=0.4))
            fix = cpu.locate(UeLinks(step / 10, "ue0", heard, "common"))
        ours.append(fix.y_m - place[1])
        centre.append(1.2 - place[1])
    assert np.std(ours) < np.std(centre)


def test_far_links_that_err_more_than_they_state_do_not_push_a_walk_off_its_wall():
    site = with_aps(Area((0, 40), (0, 3)), [(1.25 + 2.5 * n, 3 * (n % 2)) for n in range(16)])
    rng, locators, across_m = np.random.default_rng(0), Locators(site), []
    for step, x_m in enumerate(np.arange(10, 30, 0.12)):
        truly = true_ranges(site, x_m, 0.5)
        ranges = {ap: rng.normal(far_m, 0.08 * far_m) for ap, far_m in truly.items()}
        fix = locators.locate(UeLinks(step / 10, "ue0", links(ranges, 0.15), "common"))
        across_m.append(fix.y_m - 0.5)
    assert abs(np.mean(across_m)) < 0.1


@pytest.mark.parametrize("rate_hz", [10, 100])
def test_the_same_errors_again_never_make_a_fix_surer_than_least_squares_makes_one_epoch(rate_hz):
    ranges = noisy_ranges(SITE, (12, 4), 0.5, np.random.default_rng(0))
    towards = np.array([np.subtract((12, 4, 1.5), ap.position_m) for ap in SITE.aps])
    slopes = towards[:, :2] / np.linalg.norm(towards, axis=1, keepdims=True)
    one_epoch_m = 0.5 * np.trace(np.linalg.inv(slopes.T @ slopes)) ** 0.5
    locators, heard = Locators(SITE), links(ranges, 0.5)
    fixes = [locators.locate(UeLinks(n / rate_hz, "ue0", heard, "absolute")) for n in range(300)]
    sizes_m = np.array([np.trace(fix.covariance_m2) for fix in fixes]) ** 0.5
    assert one_epoch_m < sizes_m.min() < sizes_m.max() < 2 * one_epoch_m


@pytest.mark.parametrize("height_m", [0.4, 1.1, 1.9])
def test_a_height_within_a_range_is_estimated_with_its_variance(height_m):
    site = replace(SITE, ues=(replace(SITE.ues[0], height_m=(0.2, 2.0)),))
    truly = replace(SITE, ues=(replace(SITE.ues[0], height_m=height_m),))
    heard = links(true_ranges(truly, 11, 2), 0.02)
    fix = Locators(site, track=False).locate(UeLinks(0.0, "ue0", heard, "absolute"))
    assert abs(fix.z_m - height_m) < 2 * fix.z_variance_m2**0.5 < 0.3
    assert Locators(SITE).locate(UeLinks(0.0, "ue0", heard, "absolute")).z_variance_m2 is None


def test_results_repeat_to_the_bit():
    def run():
        rng, cpu = np.random.default_rng(0), FromRanges(SITE)
        return [cpu.locate(n / 10, noisy_ranges(SITE, (5 + n / 9, 3), 0.4, rng)) for n in range(40)]

    assert run() == run()
