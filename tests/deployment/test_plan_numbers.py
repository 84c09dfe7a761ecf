"""The planner's table, its plain bound, and its comparison of sites."""

import csv

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.constants import c
from typer.testing import CliRunner

import rfloc
from rfloc.cli.main import build
from rfloc.deployment.plan.bound import bound_m
from rfloc.simulation.world import World
from rfloc.site.schema import Ue
from rfloc.site.simulation import Simulation
from rfloc.waveform.numerology import Numerology
from tests.sites import OFFICES, corridor


@pytest.mark.parametrize(
    ("mode", "antennas", "height_m"), [("shared", 1, 1.5), ("aps", 4, 1.5), ("free", 2, (1.0, 2.0))]
)
def test_the_bound_is_that_of_the_simulators_signal(mode, antennas, height_m):
    """From the Fisher matrix of every subcarrier's sample, with each AP's phase unknown."""
    simulation = Simulation(channel="free-space", hardware="ideal")
    site = corridor(mode=mode, antennas=antennas, simulation=simulation)
    site = replace(site, ues=(Ue(id="ue0", height_m=height_m),))
    world, numerology, place_m = World(site), Numerology(site.signal), np.array([7.0, 3.0, 1.5])
    tones_hz = numerology.frequencies_hz - numerology.frequencies_hz.mean()
    world.place("ue0", tuple(place_m))
    gains = np.abs([world.paths(ap.id, "ue0", 0).gains for ap in site.aps])
    antennas_m = np.array([world.antennas_m(ap.id) for ap in site.aps])

    def heard(pose):
        lengths_m = np.linalg.norm(antennas_m - place_m - pose[:3], axis=-1) + pose[3]
        turns = lengths_m[..., None] * (site.signal.carrier_hz + tones_hz) / c
        return (gains * np.exp(-2j * np.pi * (turns + pose[4:, None, None]))).ravel()

    steps = 1e-6 * np.delete(np.eye(12), [2] * (height_m == 1.5) + [3] * (mode == "shared"), 0)
    slopes = np.array([heard(step) - heard(-step) for step in steps]) / 2e-6
    seconds = numerology.symbol_starts.size / site.signal.subcarrier_spacing_hz
    snr = 10 ** ((10 + 167) / 10) * seconds / tones_hz.size
    expected_m2 = np.linalg.inv(2 * snr * (slopes @ slopes.conj().T).real)[:2, :2].trace()
    assert bound_m(site, place_m[None]) == pytest.approx([expected_m2**0.5], rel=0.01)


@pytest.mark.parametrize(("mode", "aps"), [("shared", 1), ("aps", 1), ("aps", 2)])
def test_too_few_ranges_have_no_bound(mode, aps):
    site, places_m = (
        corridor(mode=mode, antennas=1),
        np.random.default_rng(0).uniform(1, 9, (50, 2)),
    )
    assert np.isinf(bound_m(replace(site, aps=site.aps[:aps]), places_m)).all()
    assert np.isfinite(bound_m(replace(site, aps=site.aps[3 : 4 + aps + 1]), places_m)).all()


def test_given_places_have_their_figures_and_a_pillar_its_shadow():
    site, places_m = corridor(area=OFFICES), [(10, 3), (10, 5), (40, 5)]
    found, bare = rfloc.plan(site, places_m), rfloc.plan(corridor(), places_m)
    assert np.isnan(found["single_rms_m"]).tolist() == [False, True, True]
    assert np.isnan(found["locked_rms_m"]).all()
    assert bare["bound_rms_m"][0] < found["bound_rms_m"][0] < found["single_rms_m"][0]
    assert (bare["aps_in_sight"][0], found["aps_in_sight"][0]) == (8, 3)
    high = rfloc.plan(site, [(10, 3, 2.5)])["bound_rms_m"]
    assert high == bound_m(site, np.array([(10.0, 3.0)]), Ue(id="high", height_m=2.5))


@pytest.mark.parametrize("places_m", ["1,2", [1, 2, 3, 4], [(1, 2), (3,)], [(1, np.nan)], [1j, 2]])
def test_bad_places_are_refused(places_m):
    with pytest.raises(rfloc.RflocError, match="places_m"):
        rfloc.plan(corridor(), places_m)


def test_the_command_compares_sites_and_writes_what_python_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, spots in (("three", ((0, 0), (8, 0), (4, 6))), ("one", ((0, 0),))):
        aps = "".join(f'[[ap]]\nid = "{x}"\nposition_m = [{x}, {y}, 3]\n' for x, y in spots)
        (tmp_path / f"{name}.toml").write_text(f"[area]\nx_m = [0, 8]\ny_m = [0, 6]\n{aps}")
    words = ["plan", "three.toml", "one.toml", "-o", "both.svg", "--table"]
    _, three, one, *_ = CliRunner().invoke(build(), [*words, "cells.csv"]).stdout.splitlines()
    assert ("0.0%" in three, "100.0%" in one) == (True, True)
    with (tmp_path / "cells.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["site"] == "three.toml"]
    for key, column in rfloc.plan(rfloc.load_site("three.toml")).items():
        np.testing.assert_allclose([float(row[key] or "nan") for row in rows], column, 2e-3)
    assert "also an input" in str(CliRunner().invoke(build(), [*words, "one.toml"]).exception)
