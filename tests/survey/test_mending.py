"""Mistakes in a site file, from links that are made from geometry alone."""

import math
import tomllib

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from scipy.constants import c

from rfloc.base.errors import RflocError
from rfloc.calibration.parameters import ApCalibration
from rfloc.files.calibration import Calibration, check_fits
from rfloc.inference.chain import Chain
from rfloc.model.geometry import Geometry, sight
from rfloc.model.installation import FLAWS, flaw_slopes, flawed
from rfloc.records.link import Link, UeLinks
from rfloc.records.report import Path, Report
from rfloc.site.arrays import arrays_of
from rfloc.site.moving import changed_lines, moved
from rfloc.site.schema import Ap
from rfloc.survey import suspicions
from rfloc.survey.mending import Attempt, mend
from rfloc.survey.observed import Leg
from rfloc.survey.route import smoothed_walk
from tests.corridor import stripes
from tests.sites import corridor

SITE = corridor("usrp")


def heard_at(site, places_m, rng, sigma_m=0.15):
    """Each array has a delay and a slope of phase of its own, and each epoch an offset."""
    aps = [array.ap for array in arrays_of(site)]
    delays_m, slopes = rng.normal(0, 0.2, len(aps)), rng.normal(0, 0.03, len(aps))
    for step, place_m in enumerate(places_m):
        links, offset_m = [], rng.uniform(0, 900)
        for ap, delay_m, slope in zip(aps, delays_m, slopes, strict=True):
            towards_m = np.append(place_m, 1.5) - ap.position_m
            range_m = np.linalg.norm(towards_m)
            cosine = towards_m @ ap.axis() / range_m + slope + rng.normal(0, 0.03)
            delay_s = (range_m + offset_m + delay_m + sigma_m * rng.standard_t(5)) / c
            path = Path(delay_s, sigma_m / c, cosine if ap.antennas > 1 else None, 0.03)
            links.append(Link(ap.id, Report("ue0", 0, (path,), 20.0)))
        yield UeLinks(step / 2, "ue0", links, "common")


def ideal(site):
    return {each.ap.id: ApCalibration.ideal(each.ap.antennas) for each in arrays_of(site)}


def surveyed(stated, truly, seed=0, origin_m=(0, 0), sigma_m=0.15):
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(*np.transpose([truly.area.x_m, truly.area.y_m]), (20, 2))
    afresh = Chain(np.zeros((1, 6, 6)), np.diag([1e-4, 1e-4, 1e-4, 1e6, 1, 1])[None])
    legs = [
        Leg([heard], np.append(place_m + origin_m, 1.5), np.zeros((1, 6)), np.ones(1), afresh)
        for place_m, heard in zip(places_m, heard_at(truly, places_m, rng, sigma_m), strict=True)
    ]
    return mend(stated, lambda site: Attempt(None, ideal(site), legs))[1]


def walked(stated, truly):
    turns = np.arange(90) / 14
    places_m = np.column_stack([15 + 13 * np.sin(turns), 5 + 3.5 * np.sin(3 * turns + 1)])
    walk = [*heard_at(truly, places_m, np.random.default_rng(0))]
    return mend(stated, lambda site: Attempt(None, ideal(site), smoothed_walk(site, walk).legs))[1]


def mistyped(site, number, move_m=(0, 0, 0), turn_deg=0):
    return moved(site, [arrays_of(site)[number]], np.array(move_m, float), turn_deg)


def test_the_slopes_by_a_move_and_a_turn_are_those_of_the_geometry():
    rng = np.random.default_rng(0)
    geometry = Geometry(rng.normal(0, 5, (3, 9)), rng.normal(size=(2, 3, 9)))
    seen = sight(geometry, np.zeros((4, 1)))
    for flaw, slopes in enumerate(flaw_slopes(geometry, seen, np.ones(9, bool))[:4]):
        nudged = flawed(geometry, 1e-6 * np.eye(FLAWS)[flaw, :, None] * np.ones(9))
        steps = sight(nudged, np.zeros((4, 1))).quantities - seen.quantities
        assert slopes == pytest.approx(steps / 1e-6, abs=1e-4)


def test_a_well_measured_site_is_told_of_no_mistake():
    for seed in range(10):
        assert [*surveyed(SITE, SITE, seed).warnings()] == []
    assert [*walked(SITE, SITE).warnings()] == []


@pytest.mark.parametrize("calibrated", [surveyed, walked])
def test_two_mistakes_are_mended_within_their_sigmas_and_the_rest_left_alone(calibrated):
    mended = calibrated(mistyped(mistyped(SITE, 1, (1, 0, 0)), 6, turn_deg=25), SITE)
    place, facing = sorted(mended.mends, key=lambda each: each.suspicion.arrays)
    off_m = np.subtract(mended.site.aps[1].position_m, SITE.aps[1].position_m)
    assert np.all(np.abs(off_m) <= np.minimum(3 * place.sigmas[:3], 0.35))
    assert abs(mended.site.aps[6].facing_deg - 270) < min(3 * math.degrees(facing.sigmas[3]), 8)
    assert [ap == own for ap, own in zip(mended.site.aps, SITE.aps, strict=True)].count(False) <= 2
    moved_text, turned_text = mended.warnings()
    assert moved_text.endswith(f"write position_m = {list(mended.site.aps[1].position_m)}")
    assert turned_text.endswith(f"write facing_deg = {mended.site.aps[6].facing_deg}")


@pytest.mark.parametrize("move_m", [(9, 0, 0), (0, 0, 2)], ids=["a-digit", "height"])
def test_a_gross_mistake_is_mended(move_m):
    mended = surveyed(mistyped(SITE, 2, move_m), SITE)
    assert mended.site.aps[2].position_m == pytest.approx(SITE.aps[2].position_m, abs=0.5)


def test_what_the_data_does_not_decide_is_left_alone():
    stated = mistyped(SITE, 1, (0.1, 0.1, 0))
    assert surveyed(stated, SITE, sigma_m=0.5).site == stated


def test_a_survey_from_another_origin_is_named_and_moves_no_ap():
    mended = surveyed(SITE, SITE, origin_m=(1.0, 0.0))
    (text,) = mended.warnings()
    assert "every AP seems to hang +" in text
    assert "check the origin of the survey's table" in text
    assert mended.site == SITE


@pytest.mark.parametrize("antennas", [[5], [4, 5, 6, 7]], ids=["antenna", "stripe"])
def test_on_a_stripe_the_printed_line_puts_it_right(antennas, monkeypatch):
    truly = stripes(np.array([(1.5 * k + 0.5, 3 * side, 2.6) for side in (0, 1) for k in range(8)]))
    monkeypatch.setattr(suspicions, "MOST_ARRAYS", 8 if len(antennas) == 1 else 48)
    antennas = [number + 8 for number in antennas]
    stated = moved(truly, [arrays_of(truly)[n] for n in antennas], np.array([0.7, 0, 0]), 0)
    mended = surveyed(stated, truly, sigma_m=0.08)
    (text,) = mended.warnings()
    typed = msgspec.to_builtins(stated.aps[3]) | tomllib.loads(text.split("write ")[1])
    pasted = replace(stated, aps=(*stated.aps[:3], msgspec.convert(typed, Ap)))
    for own, true in zip(arrays_of(pasted), arrays_of(truly), strict=True):
        assert math.dist(own.ap.position_m, true.ap.position_m) < 0.2

    calibration = Calibration.of(stated, mended.as_stated(mended.with_sigmas(ideal(truly))), 0.0)
    followed = calibration.following(pasted)
    check_fits(followed, pasted, pasted.aps)
    assert len(followed.placings()) == len(antennas)
    assert not np.any([each.moved_m for each in followed.placings().values()])


def test_a_calibration_follows_the_site_file_only_towards_what_it_found():
    stated = mistyped(SITE, 1, (1, 0, 0))
    mended = surveyed(stated, SITE)
    calibration = Calibration.of(stated, mended.as_stated(ideal(SITE)), 0.0)
    check_fits(calibration.following(SITE), SITE, SITE.aps)  # as a tape would then measure it
    for other in (mistyped(stated, 1, (1, 0, 0)), mistyped(stated, 2, (0.3, 0, 0))):
        with pytest.raises(RflocError, match=r"it was made for ap .* with position_m"):
            check_fits(calibration.following(other), other, other.aps)


@pytest.mark.parametrize("seed", range(10))
def test_an_array_that_is_turned_and_moved_keeps_its_shape_and_the_others_their_places(seed):
    rng = np.random.default_rng(seed)
    pairs_m = [(x + apart, 0.0, 0.0) for x in (-3, 3) for apart in (0, 0.026)]
    striped = replace(SITE.aps[0], elements_m=tuple(pairs_m))
    site = replace(SITE, aps=(striped, *SITE.aps[1:])) if seed % 2 else SITE
    move_m, turn_deg = rng.uniform(-1, 1, 3).round(2), int(rng.integers(1, 359))
    after = mistyped(site, 0, move_m, turn_deg)
    (old, *others), (new, *rest) = arrays_of(site), arrays_of(after)
    assert new.ap.position_m == pytest.approx(old.ap.position_m + move_m, abs=1e-5)
    assert new.ap.antennas_m(0.05) == pytest.approx(
        np.array(old.ap.antennas_m(0.05, turn_deg)), abs=1e-5
    )
    assert np.allclose([a.ap.position_m for a in rest], [a.ap.position_m for a in others])
    assert tomllib.loads("\n".join(changed_lines(site.aps[0], after.aps[0])))
