import numpy as np
import pytest
from msgspec.structs import replace
from scipy.ndimage import gaussian_filter1d

from rfloc.model.parameters import Parameters
from rfloc.pipeline.locators import Locators
from rfloc.records.link import UeLinks
from rfloc.site.schema import Ap, Area
from tests.inference.rooms import FromRanges, error_m, in_ellipse, links, noisy_ranges, true_ranges
from tests.sites import corridor

SITE = corridor(mode="shared")
TIMES_S = np.arange(150) / 10
WALK = np.column_stack([3 + 1.2 * TIMES_S, 5 + 2 * np.sin(TIMES_S / 2)])


def follow(places, times_s=TIMES_S, site=SITE, sigma_m=0.2, offsets_m=0.0, track=True):
    rng, cpu = np.random.default_rng(0), FromRanges(site, track=track)
    offsets_m = np.broadcast_to(offsets_m, len(places))
    fixes = [
        cpu.locate(time_s, noisy_ranges(site, place, sigma_m, rng, offset_m))
        for time_s, place, offset_m in zip(times_s.tolist(), places, offsets_m, strict=True)
    ]
    return fixes, np.array([error_m(*pair) for pair in zip(fixes, places, strict=True)])


@pytest.mark.parametrize("mode", ["shared", "free"])
def test_tracking_beats_single_epochs_and_finds_the_velocity(mode):
    offsets_m = np.random.default_rng(1).uniform(-1e3, 1e3, len(WALK)) * (mode == "free")
    settings = {"site": corridor(mode=mode), "offsets_m": offsets_m}
    fixes, errors = follow(WALK, **settings)
    assert np.median(errors) < 0.85 * np.median(follow(WALK, track=False, **settings)[1])
    assert np.mean([in_ellipse(*pair) for pair in zip(fixes, WALK, strict=True)]) > 0.85
    slips = [fix.velocity_m_per_s for fix in fixes] - np.gradient(WALK, TIMES_S, axis=0)
    assert np.median(np.linalg.norm(slips, axis=1)) < 0.35


@pytest.mark.parametrize("jump_m", [1.0, 3.0, 8.0])
def test_a_jump_is_followed_within_five_epochs_and_the_ellipse_owns_up_meanwhile(jump_m):
    places = WALK + np.outer(TIMES_S >= 5, (jump_m, 0))
    fixes, errors = follow(places, sigma_m=0.07)
    assert errors[54:].max() < 0.25
    assert all(errors[at] < 0.25 or in_ellipse(fixes[at], places[at]) for at in range(50, 54))
    assert max(np.hypot(*fix.velocity_m_per_s) for fix in fixes) < 4.5


def test_one_wild_epoch_is_coasted_over():
    places = WALK.copy()
    places[70] += 9, -2
    fixes, _ = follow(places)
    assert error_m(fixes[70], WALK[70]) < 0.5
    assert [at for at, fix in enumerate(fixes) if "predicted" in fix.notes] == [70]


@pytest.mark.parametrize("gap_s", [1.0, 60.0, -3600.0])
def test_after_an_outage_or_a_step_of_the_clock_it_carries_on(gap_s):
    later = TIMES_S >= 5
    _, errors = follow(WALK + np.outer(later, (4, 0)), TIMES_S + gap_s * later)
    assert errors[54:].max() < 0.6


@pytest.mark.parametrize("bias_m", [0.2, -0.6, 1.5])
def test_a_steady_bias_is_learnt(bias_m):
    near_a_wall = WALK * (0.15, 0.2)
    unbiased = np.median(follow(near_a_wall, sigma_m=0.07)[1][30:])
    assert np.median(follow(near_a_wall, sigma_m=0.07, offsets_m=bias_m)[1][30:]) < 1.3 * unbiased


@pytest.mark.parametrize("speed_m_per_s", [1.5, 8.0])
def test_a_fast_ue_that_turns_straight_back_is_kept(speed_m_per_s):
    along_m = np.abs((speed_m_per_s * TIMES_S) % 32 - 16)
    fixes, errors = follow(np.column_stack([5 + along_m, 4 + 0 * along_m]), sigma_m=0.07)
    assert np.percentile(errors, 80) < 0.2
    assert np.median([abs(fix.velocity_m_per_s[0]) for fix in fixes]) == pytest.approx(
        speed_m_per_s, rel=0.1
    )


ROAD = replace(
    SITE,
    area=Area((0, 320), (0, 20)),
    aps=tuple(Ap(id=f"ap{n}", position_m=(40.0 * (n // 2), 20.0 * (n % 2), 5)) for n in range(18)),
)
DRIVE = np.column_stack([10 + 20 * TIMES_S, 10 + 3 * np.sin(TIMES_S)])


def test_a_car_is_followed_although_the_site_expects_a_walk():
    fixes, errors = follow(DRIVE, site=ROAD, sigma_m=0.03)
    alone = follow(DRIVE, site=ROAD, sigma_m=0.03, track=False)[1]
    assert np.all(np.percentile(errors, [50, 95]) < 1.2 * np.percentile(alone, [50, 95]))
    assert np.median([fix.velocity_m_per_s[0] for fix in fixes]) == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("speed_m_per_s", [1.5, 20.0])
def test_a_track_gains_on_a_car_with_poor_ranges_whatever_speed_the_site_expects(speed_m_per_s):
    site = replace(ROAD, model=Parameters(speed_m_per_s=speed_m_per_s))
    tracked, alone = (follow(DRIVE, site=site, sigma_m=1.0, track=own)[1] for own in (True, False))
    assert np.median(tracked) < 0.75 * np.median(alone)


def test_a_site_that_gives_its_speed_follows_a_slow_robot_more_closely():
    crawl = np.column_stack([10 + 0.1 * TIMES_S, 5 + 0 * TIMES_S])
    told = replace(SITE, model=Parameters(speed_m_per_s=0.2))
    assert np.median(follow(crawl, site=told)[1]) < 0.8 * np.median(follow(crawl)[1])


def at_both_rates(noise_m):
    """The error, the share in the ellipse and its size, at 10 Hz and at 100 Hz.

    Echoes' errors last for about a tenth of a second, and some for seconds. Noise is always new.
    """
    rng, times_s = np.random.default_rng(0), np.arange(1500) / 100
    places = np.column_stack([3 + 1.2 * times_s, 5 + 2 * np.sin(times_s / 2)])
    parts = [gaussian_filter1d(rng.normal(size=(1500, 8)), epochs, axis=0) for epochs in (3, 100)]
    errors = sum(0.3 * part / part.std() for part in parts) + rng.normal(0, noise_m, (1500, 8))

    def track(first, every):
        locators, found = Locators(SITE), []
        for at in range(first, 1500, every):
            truly = true_ranges(SITE, *places[at])
            ranges = dict(zip(truly, errors[at] + [*truly.values()], strict=True))
            heard = links(ranges, np.hypot(0.4, noise_m))
            fix = locators.locate(UeLinks(times_s[at], "ue0", heard, "common"))
            size_m = np.trace(fix.covariance_m2) ** 0.5
            found.append((error_m(fix, places[at]), in_ellipse(fix, places[at]), size_m))
        return found

    def scores(every):
        """Over all epochs, as a tenth of them would give a figure that is 3% off by chance."""
        errors_m, inside, sizes_m = np.vstack([track(first, every) for first in range(every)]).T
        return np.percentile(errors_m, 90), inside.mean(), np.median(sizes_m)

    return scores(10), scores(1)


def test_a_higher_rate_costs_no_accuracy_and_leaves_the_ellipses_honest():
    (slow_m, _, slow_size_m), (fast_m, inside, size_m) = at_both_rates(noise_m=0.0)
    assert fast_m == pytest.approx(slow_m, rel=0.03)  # at 10 Hz, it has all that there is to know
    assert slow_m < 0.45
    assert inside > 0.9
    assert size_m == pytest.approx(slow_size_m, rel=0.1)


def test_a_higher_rate_averages_noise_away():
    (slow_m, _, _), (fast_m, inside, _) = at_both_rates(noise_m=0.4)
    assert fast_m < slow_m < 0.6
    assert inside > 0.9
