"""`solve` and `calibrate` on the channel file of two stripes."""

import numpy as np
import pytest

import rfloc
from rfloc.records.fix import ELLIPSE_95
from tests.corridor import ANTENNAS_M, errors_m, locked, route_m, save_walk, stripes, without_phases

TIMES_S = np.arange(250) / 50


def test_two_ues_are_each_followed_to_centimetres(tmp_path):
    routes_m = {"ue0": route_m(TIMES_S), "ue1": route_m(TIMES_S, 3.4)}
    site, path = stripes(ues=2), save_walk(tmp_path / "c.npz", TIMES_S, routes_m)
    fixes = list(rfloc.solve(site, path))
    for ue, places_m in routes_m.items():
        own = [fix for fix in fixes if fix.ue == ue]
        errors, squared = errors_m(own, places_m)
        assert locked(own)[175:].all()
        assert errors[175:].max() < 0.04
        assert np.mean(squared < ELLIPSE_95) > 0.9
        assert {ap for fix in own for ap in fix.aps} == {"ap0", "ap1"}


def test_smoothing_carries_the_lock_back_to_the_first_epoch(tmp_path):
    route = route_m(TIMES_S)
    path = save_walk(tmp_path / "c.npz", TIMES_S, {"ue0": route})
    fixes = list(rfloc.solve(stripes(), path, smooth=True))
    errors, squared = errors_m(fixes, route)
    assert locked(fixes).all()
    assert errors.max() < 0.05
    assert np.mean(squared < ELLIPSE_95) > 0.9


def test_phases_count_only_on_a_coherent_site_and_with_a_track(tmp_path):
    path = save_walk(tmp_path / "c.npz", TIMES_S[:80], {"ue0": route_m(TIMES_S[:80])})
    assert locked(rfloc.solve(stripes(), path)).any()
    assert not locked(rfloc.solve(without_phases(stripes()), path)).any()
    assert not locked(rfloc.solve(stripes(), path, track=False)).any()
    with pytest.raises(rfloc.RflocError, match="set coherent = true"):
        rfloc.calibrate(without_phases(stripes()), path, walk=True)


def test_a_walk_finds_where_the_antennas_hang(tmp_path):
    taped_m = np.random.default_rng(3).normal(0, 0.05, ANTENNAS_M.shape)
    site = stripes(ANTENNAS_M + taped_m - taped_m.mean(axis=0))
    times_s = np.arange(700) / 50
    path = save_walk(tmp_path / "c.npz", times_s, {"ue0": route_m(times_s)})
    rfloc.calibrate(site, path, walk=True).save(tmp_path / "c.json")
    calibration = rfloc.load_calibration(site, tmp_path / "c.json")
    moved_m = np.array([placing.moved_m for placing in calibration.placings().values()])
    left_m = taped_m - taped_m.mean(axis=0) + moved_m
    assert np.all(
        np.abs(left_m) < 3 * np.array([p.sigmas_m for p in calibration.placings().values()])
    )
    assert left_m.std() < 0.6 * taped_m.std()

    route = route_m(TIMES_S, 3.0)
    path = save_walk(tmp_path / "d.npz", TIMES_S, {"ue0": route}, seed=1)
    before, after = (
        errors_m(list(rfloc.solve(site, path, c)), route)[0] for c in (None, calibration)
    )
    assert after[175:].max() < min(0.05, before[175:].max())
    with pytest.raises(rfloc.RflocError, match="knows nothing of the radios"):
        rfloc.Positioner(site, calibration)


def test_a_walk_that_never_locks_is_refused(tmp_path):
    path = save_walk(tmp_path / "c.npz", TIMES_S[::10], {"ue0": route_m(TIMES_S[::10])})
    with pytest.raises(rfloc.RflocError, match="did not lock"):
        rfloc.calibrate(stripes(), path, walk=True)
