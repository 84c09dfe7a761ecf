"""Sparse panels on a ceiling, on one tone: only their known phases can place a UE."""

import numpy as np
import pytest
from scipy.stats import multivariate_t

import rfloc
from rfloc.model.focus import focus_logs, responses
from rfloc.model.parameters import Parameters
from rfloc.records.fix import ELLIPSE_95
from rfloc.site.schema import Ap, Area, Signal, Site, Ue
from tests.corridor import LIGHT_M_PER_S, errors_m

HZ = 920e6
WAVELENGTH_M, MIDDLE_M = LIGHT_M_PER_S / HZ, (3.0, 2.0, 2.5)


def solved(folder, pitch, places_m, scatter=0.02, phases=0.0, track=True, side=6):
    """The fixes from one square panel, whose pitch is in wavelengths."""
    rng = np.random.default_rng(0)
    offsets_m = np.indices((side, side, 1)).reshape(3, -1).T - [side / 2 - 0.5] * 2 @ np.eye(2, 3)
    offsets_m *= pitch * WAVELENGTH_M
    site = Site(
        area=Area((0.0, 6.0), (0.0, 4.0)),
        signal=Signal(carrier_hz=HZ),
        aps=(Ap(id="ap0", position_m=MIDDLE_M, elements_m=tuple(map(tuple, offsets_m.tolist()))),),
        ues=(Ue(id="ue0", height_m=1.0),),
    )
    distances_m = np.linalg.norm(places_m[:, None] - MIDDLE_M - offsets_m, axis=2)
    gains = np.exp(-2j * np.pi * distances_m / WAVELENGTH_M) / distances_m
    gains += scatter * rng.normal(size=(*gains.shape, 2)) @ [1, 1j]
    gains *= np.exp(1j * (phases * rng.normal(size=side**2) + 7 * rng.random((len(gains), 1))))
    ids = {"ue": ["ue0"] * len(gains), "ap": ["ap0"] * len(gains), "time_s": np.arange(len(gains))}
    np.savez(folder / "c.npz", timing="none", frequency_hz=[HZ], response=gains[..., None], **ids)
    return list(rfloc.solve(site, folder / "c.npz", track=track))


def errors_of(fixes, places_m):
    """An epoch without a fix errs infinitely, and claims nothing."""
    found, epochs = np.zeros((2, len(places_m))), [round(fix.time_s) for fix in fixes]
    found[0] = np.inf
    found[:, epochs] = errors_m(fixes, places_m[epochs])
    return found


def circle_m(count):
    turns = np.arange(count) * 0.1
    return np.column_stack([3 + 1.2 * np.cos(turns), 2 + 1.2 * np.sin(turns), np.ones(count)])


def test_the_likelihood_is_that_of_a_gaussian_gain_in_scatter_of_unknown_power():
    rng, model = np.random.default_rng(0), Parameters(direct_ratios=(0.7,))
    waves = responses(rng.uniform(0, 4, (5, 3)), rng.uniform(0, 4, (6, 3)), 20.0).astype(complex)
    gains = waves[0] + 0.2 * rng.normal(size=(6, 2)) @ [1, 1j]

    def log_density(shape):  # Student's t tends to this as its freedom goes to 0
        real = np.block([[shape.real, -shape.imag], [shape.imag, shape.real]])
        return multivariate_t(shape=real, df=1e-6).logpdf(np.append(gains.real, gains.imag))

    expected = [log_density(np.eye(6) + 6 * 0.7 * np.outer(a, a.conj())) for a in waves]
    logs = focus_logs(waves, gains, model)
    np.testing.assert_allclose(logs, expected - log_density(np.eye(6, dtype=complex)), atol=0.01)


@pytest.mark.parametrize("pitch", [0.92, 2.0, 3.0])
def test_one_epoch_is_focused_whatever_the_pitch(tmp_path, pitch):
    places_m = circle_m(60)[::6]
    fixes = solved(tmp_path, pitch, places_m, track=False)
    errors, squared = errors_m(fixes, places_m)
    assert all("focused" in fix.notes for fix in fixes)
    assert errors.max() < 0.1
    assert squared.max() < ELLIPSE_95


def test_later_epochs_settle_lobes_that_one_cannot(tmp_path):
    places_m = circle_m(50)
    alone, tracked = (
        errors_of(solved(tmp_path, 2.0, places_m, 0.55, track=track), places_m)
        for track in (False, True)
    )
    assert np.mean(alone[0][20:] > 0.3) > 0.15
    assert tracked[0][20:].max() < 0.3
    assert min(np.mean(each[1] < ELLIPSE_95) for each in (alone, tracked)) > 0.85


def test_the_site_learns_its_antennas_phases(tmp_path, monkeypatch):
    places_m = circle_m(120)

    def share_lost():
        fixes = solved(tmp_path, 2.0, places_m, 0.25, phases=1.0, track=False)
        return np.mean(errors_of(fixes, places_m)[0][60:] > 0.3)

    learnt = share_lost()
    monkeypatch.setattr("rfloc.inference.constants.Constants.learn", lambda *_: None)
    assert learnt < share_lost() / 2
