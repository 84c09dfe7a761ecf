"""Channels that others measured: any tones, several looks, and each timing."""

import numpy as np
import pytest

import rfloc as api
from tests.files.channels import CORNERS, PLACES_M, ROOM, WIFI_HZ, arrays, saved


@pytest.mark.parametrize(
    ("timing", "hz", "looks"),
    [
        ("absolute", WIFI_HZ, 1),
        ("common", WIFI_HZ, 2),
        ("none", WIFI_HZ, 2),
        ("none", WIFI_HZ[:1], 1),
        ("absolute", np.delete(WIFI_HZ, [3, 4, 9, 20, 21, 22, 41]), 1),
    ],
)
def test_other_peoples_channels_give_the_true_places(tmp_path, timing, hz, looks):
    path = saved(tmp_path, arrays(timing, hz, looks))
    fixes = api.solve(ROOM, path, track=False)
    assert np.array([(fix.x_m, fix.y_m) for fix in fixes]) == pytest.approx(
        np.array(PLACES_M), abs=0.2
    )

    links = api.as_table(api.read_links(ROOM, path))
    towards_m = np.array([[x - a, y - b] for x, y in PLACES_M for a, b, _ in CORNERS]) @ [1, 1j]
    facings = np.exp(1j * np.radians([facing for *_, facing in CORNERS] * 3))
    assert links["angle_deg"] == pytest.approx(np.angle(towards_m / facings, deg=True), abs=1.5)
    errors_m = (links["range_m"] - np.abs(towards_m)).reshape(3, 4)
    if timing == "none":
        assert np.isnan(errors_m).all()
    else:
        assert np.abs(errors_m - errors_m[:, :1] * (timing == "common")).max() < 0.15


def test_links_are_written_for_an_epoch_without_a_fix(tmp_path):
    given = {name: array[:1] if array.ndim else array for name, array in arrays("none").items()}
    assert not list(api.solve(ROOM, saved(tmp_path, given)))
    assert len(list(api.read_links(ROOM, tmp_path / "channels.npz"))) == 1
