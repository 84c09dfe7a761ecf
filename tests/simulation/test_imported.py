"""Path lists in the layouts of Sionna RT and QuaDRiGa."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.io import savemat

from rfloc.base.errors import RflocError
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from tests.simulation.bench import CARRIER_HZ, LIGHT, UE_M, bench_site, comb, delays_s, sending

SAMPLES = Path(__file__).parents[1] / "samples"
PLACES_M = np.array([(15.0, 5.0, 2.8), UE_M, (20.0, 2.0, 1.5)])  # the beacon's is the first
APS_M = np.array([ap.position_m for ap in bench_site().aps])

# By AP, antenna, place and path. The second path is 30 ns late.
GAINS = (np.arange(24).reshape(2, 2, 3, 2) + 1j) * 1e-5
FLIGHTS_S = np.linalg.norm(APS_M[:, None] - PLACES_M, axis=2) / LIGHT
DELAYS_S = FLIGHTS_S[:, None, :, None] + np.array([[0, 30e-9], [1e-11, 30e-9]])[:, None]


def imported(path):
    site = bench_site(channel="imported", paths_file=str(path))
    return replace(site, aps=tuple(replace(ap, antennas=2) for ap in site.aps))


def sionna(path, **changes):
    arrays = {
        "a": GAINS[:, :, :, None, :, None],
        "tau": DELAYS_S[:, :, :, None],
        "tx_m": PLACES_M[..., None],
        "carrier_hz": np.array([CARRIER_HZ], np.float32),
    } | changes
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def sionna_downlink(path, **changes):
    """The APs send, and are listed the other way round."""
    arrays = {
        "a": GAINS[::-1].transpose(2, 0, 1, 3)[:, None, ..., None],
        "tau": DELAYS_S[::-1].transpose(2, 0, 1, 3)[:, None],
        "rx_m": PLACES_M,
        "tx_m": APS_M[::-1],
    }
    return sionna(path, **arrays | changes)


def quadriga_uplink(path, tx_position="cells"):
    """Each place is a transmitter, and the APs receive."""
    cells = {name: np.empty((2, 3), object) for name in ("coeff", "delay", "rx_position", "cells")}
    for (ap, place), _ in np.ndenumerate(FLIGHTS_S):
        values = GAINS[ap, :, None, place], DELAYS_S[ap, :, None, place], APS_M[ap], PLACES_M[place]
        for name, value in zip(cells, values, strict=True):
            cells[name][ap, place] = value
    places = {"cells": cells.pop("cells"), "layout": PLACES_M.T}
    cells |= {"tx_position": places[tx_position]} if tx_position else {}
    savemat(path, cells | {"center_frequency": CARRIER_HZ}, oned_as="column")
    return path


def quadriga(path, individual_delays=True):
    """Two receivers: the beacon, with one snapshot, and a track of two."""
    cells = {name: np.empty((2, 2), object) for name in ("coeff", "delay", "rx_position")}
    for (rx, ap), _ in np.ndenumerate(cells["coeff"]):
        places = [[0], [1, 2]][rx]
        coeff, delay = (v[ap][None, :, places].transpose(0, 1, 3, 2) for v in (GAINS, DELAYS_S))
        if len(places) == 1:  # MATLAB keeps no last axis of size 1
            coeff, delay = coeff[..., 0], delay[..., 0]
        cells["coeff"][rx, ap] = coeff
        cells["delay"][rx, ap] = delay if individual_delays else delay[0, 0].reshape(2, -1)
        cells["rx_position"][rx, ap] = PLACES_M[places].T
    savemat(path, cells | {"center_frequency": CARRIER_HZ}, do_compression=True)
    return path


@pytest.mark.parametrize(
    ("make", "individual"),
    [
        (lambda folder: sionna(folder / "a.npz"), True),
        (lambda folder: sionna_downlink(folder / "a.npz"), True),
        (lambda folder: quadriga_uplink(folder / "a.mat"), True),
        (lambda folder: quadriga_uplink(folder / "a.mat", "layout"), True),
        (lambda _: SAMPLES / "paths-quadriga.mat", True),
        (lambda folder: sionna(folder / "a.npz", tau=DELAYS_S[:, 0]), False),
        (lambda folder: quadriga(folder / "A.MAT", individual_delays=False), False),
    ],
)
def test_each_link_gets_its_own_paths(tmp_path, make, individual):
    world = World(imported(make(tmp_path)))
    for (ap, place), _ in np.ndenumerate(FLIGHTS_S):
        world.place("ue0", tuple(PLACES_M[place] + 0.3))
        assert world.position_m("ue0", 0) == tuple(PLACES_M[place])
        paths = world.paths(f"ap{ap}", "ue0" if place else "beacon0", 0)
        np.testing.assert_array_equal(paths.gains, GAINS[ap, :, place])
        np.testing.assert_array_equal(paths.delays_s, DELAYS_S[ap, [0, int(individual)], place])


def test_our_free_space_and_3gpp_element_agree_with_sionna():
    """The sample is what Sionna RT 2.2.0 gave for an empty scene, with "tr38901" APs."""
    site = imported(SAMPLES / "paths-sionna.npz")
    worlds = World(site), World(replace(site, simulation=Simulation(channel="free-space")))
    for (ap, place), _ in np.ndenumerate(FLIGHTS_S):
        for world in worlds:
            world.place("ue0", tuple(PLACES_M[place]))
        theirs, ours = (world.paths(f"ap{ap}", "ue0", 0) for world in worlds)
        np.testing.assert_allclose(ours.gains, theirs.gains, rtol=2e-3)
        np.testing.assert_allclose(ours.delays_s, theirs.delays_s, rtol=1e-6)


def test_places_that_the_file_lacks_are_asked_for(tmp_path):
    with pytest.raises(RflocError, match=r"APs are its receivers.*save tx_position"):
        World(imported(quadriga_uplink(tmp_path / "a.mat", None)))
    with pytest.raises(RflocError, match=r"APs are its transmitters.*save rx_m"):
        World(imported(sionna_downlink(tmp_path / "a.npz", rx_m=None)))


def test_a_file_that_holds_no_paths_is_described(tmp_path):
    responses = np.empty((3, 1), object)
    responses[:, 0] = [np.ones((2, 1, 600, 8), complex)] * 3
    savemat(tmp_path / "a.mat", {"Hfreq": responses})
    with pytest.raises(
        RflocError, match=r"Hfreq \(3 cells of complex 2 x 1 x 600 x 8\): frequency"
    ):
        World(imported(tmp_path / "a.mat"))
    np.savez(tmp_path / "a.npz", response=np.ones((1, 1, 9), complex), frequency_hz=np.ones((1, 9)))
    with pytest.raises(RflocError, match="a channel file, not paths"):
        World(imported(tmp_path / "a.npz"))


def test_absent_paths_are_left_out(tmp_path):
    present = np.array([[True, False], [False, False]])[:, None, None]  # ap1 hears nothing
    gains, tau = GAINS * present, np.where(present, DELAYS_S, -1)[:, 0]
    path = sionna(tmp_path / "a.npz", a=gains[:, :, :, None, :, None], tau=tau)
    world = sending(imported(path), comb()[0])
    assert delays_s(world) == pytest.approx(FLIGHTS_S[0, 1], abs=1e-12)
    world.disturb("ap1", "ue0")
    assert np.abs(world.capture("ap1", 100, 0).iq).max() < 1e-8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": DELAYS_S[:, 0] - FLIGHTS_S[..., None]}, "faster than light.*normalize_delays"),
        ({"tau": DELAYS_S[::-1, 0]}, "APs in the site's order"),
        ({"tau": DELAYS_S[:, 0] * 1e9}, "delays in seconds"),
        ({"tau": DELAYS_S[:, 0] * np.nan}, "delays in seconds"),
        ({"tau": None}, "no variable 'tau'"),
        ({"a": GAINS}, "a has 4 axes"),
        ({"a": np.array([{}])}, "not a list of paths"),
        ({"a": GAINS[:1, :, :, None, :, None], "tau": DELAYS_S[:1, 0]}, "1 APs and the site 2"),
        ({"a": GAINS[:, :1, :, None, :, None], "tau": DELAYS_S[:, 0]}, "1 antennas here and 2"),
        ({"tx_m": PLACES_M + np.array([[0, 0, 0.1], [0, 0, 0], [0, 0, 0]])}, "beacon0"),
        ({"tx_m": PLACES_M * np.nan}, "not finite"),
        ({"carrier_hz": 3.5e9}, r"is for 3\.5e\+09 Hz"),
        ({"version": 2}, "version 2 is newer"),
    ],
)
def test_a_wrong_export_is_named(tmp_path, changes, message):
    with pytest.raises(RflocError, match=message):
        World(imported(sionna(tmp_path / "a.npz", **changes)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "must be a .mat"),
        ("a.npz", None, "No such file"),
        ("a.mat", b"", "not a list of paths"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "save with '-v7'"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(RflocError, match=message):
        World(imported(tmp_path / name))


@pytest.mark.parametrize("name", ["paths-sionna.npz", "paths-quadriga.mat"])
@settings(
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(kept=st.floats(0, 0.99))
def test_a_cut_file_is_refused(tmp_path, name, kept):
    content = (SAMPLES / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(RflocError, match=name):
        World(imported(tmp_path / name))


def test_an_unknown_compression_is_refused(tmp_path):
    content = bytearray((SAMPLES / "paths-sionna.npz").read_bytes())
    content[content.index(b"PK\1\2") + 10] = 77
    (tmp_path / "a.npz").write_bytes(content)
    with pytest.raises(RflocError, match="not a list of paths"):
        World(imported(tmp_path / "a.npz"))


@pytest.mark.parametrize("keys", [{"channel": "imported"}, {"paths_file": "a.npz"}])
def test_the_channel_and_its_file_go_together(keys):
    with pytest.raises(ValueError, match="paths_file"):
        Simulation(**keys)
