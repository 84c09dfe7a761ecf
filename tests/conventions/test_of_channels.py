"""Channels as Wi-Fi tools write them, with a direct path and two echoes on each link."""

import numpy as np
import pytest
from scipy.constants import c

import rfloc
from tests.conventions.hall import APS_M, AXES, HALL, ROUTE_M, advised, errors_m, said
from tests.files.common import refusal

TONES = np.arange(-32, 32)
HZ = HALL.signal.carrier_hz + 1.25e6 * TONES
UNUSED = (np.abs(TONES) > 28) | (TONES == 0)
ROUTE = ROUTE_M[::2]
RNG = np.random.default_rng(0)


def responses():
    antennas_m = APS_M[:, None] + AXES[:, None] * (np.arange(4)[:, None] - 1.5) * c / HZ[32] / 2
    images_m = (
        np.column_stack([ROUTE, [1.2] * 6]) * np.array([[1, 1, 1], [1, -1, 1], [-1, 1, 1]])[:, None]
        + np.array([[0, 0, 0], [0, 24, 0], [-8, 0, 0]])[:, None]
    )
    lengths_m = np.linalg.norm(images_m[:, :, None, None] - antennas_m, axis=-1).reshape(
        3, -1, 4, 1
    )
    response = np.tensordot((1, 0.3, 0.2), np.exp(-2j * np.pi * lengths_m * HZ / c), 1)
    return response + RNG.normal(0, 0.03, (*response.shape, 2)) @ [1, 1j]


H = responses()
GARBAGE = RNG.normal(0, 3, (*H.shape, 2)) @ [1, 1j]
OWN_DELAYS = np.exp(-2j * np.pi * RNG.uniform(0, 200e-9, (30, 1, 1)) * HZ)


def saved(folder, response, timing="absolute"):
    looks = {"time_s": np.arange(30) // 5, "ue": "ue0", "ap": [f"ap{n % 5}" for n in range(30)]}
    np.savez(folder / "csi.npz", frequency_hz=HZ, response=response, timing=timing, **looks)
    return folder / "csi.npz"


def nulled(response, value=0):
    return np.where(UNUSED, value, response)


@pytest.mark.parametrize(
    ("response", "wanted", "words"),
    [
        (nulled(H), nulled(H, np.nan), ""),
        (nulled(H, 40 - 7j), nulled(H, np.nan), "tones 0, 1, 2, 3"),
        (nulled(H, GARBAGE), nulled(H, np.nan), "unused"),
        (np.fft.ifftshift(H, -1), H, "FFT order"),
        (np.fft.ifftshift(nulled(H), -1), nulled(H, np.nan), "FFT order"),
        (H * np.where(TONES >= -16, -1, 1), H, "sub-bands"),
        (nulled(H) * np.where(TONES > 0, 1j, 1), nulled(H, np.nan), "sub-bands"),
        (
            np.fft.ifftshift(nulled(H, GARBAGE) * np.where(TONES >= -16, -1, 1), -1),
            nulled(H, np.nan),
            "FFT order",
        ),
    ],
)
def test_jumbled_tones_give_the_links_of_clean_ones(tmp_path, caplog, response, wanted, words):
    clean = list(rfloc.solve(HALL, saved(tmp_path, wanted), track=False))
    assert not caplog.text
    assert errors_m(clean, ROUTE).max() < 0.15
    fixes = rfloc.solve(HALL, saved(tmp_path, response), track=False)
    assert errors_m(fixes, np.array([(fix.x_m, fix.y_m) for fix in clean])).max() < 0.02
    assert words in caplog.text
    assert len(caplog.messages) == bool(words)


@pytest.mark.parametrize(
    ("response", "timing", "words"),
    [
        (H.conj(), "absolute", "conjugated"),
        (1j * H.conj(), "common", "imaginary part"),
        (H[..., ::-1], "absolute", "tones in reverse"),
        (H[:, ::-1], "common", "antennas were in reverse"),
        (np.fft.ifftshift(1j * nulled(H).conj(), -1) * OWN_DELAYS.conj()[..., :1], "none", "conj"),
    ],
)
def test_a_convention_is_named_with_flags_that_undo_it(tmp_path, response, timing, words):
    path = saved(tmp_path, response, timing)
    message = refusal(list, rfloc.solve(HALL, path))
    assert words in message
    fixes = rfloc.solve(HALL, path, track=False, conventions=advised(message, "convention"))
    assert errors_m(fixes, ROUTE).max() < 0.3


@pytest.mark.parametrize(
    ("delays", "timing"), [(OWN_DELAYS, "none"), (OWN_DELAYS[::5].repeat(5, 0), "common")]
)
def test_the_timing_that_fits_is_named(tmp_path, caplog, delays, timing):
    message, _ = said(caplog, rfloc.solve(HALL, saved(tmp_path, H * delays)))
    assert message.partition("They would also")[0].count("set timing") == 1
    assert f'set timing to "{timing}"' in message.partition("They would also")[0]


def test_channels_can_be_read_as_they_stand(tmp_path, caplog):
    path = saved(tmp_path, np.fft.ifftshift(H.conj(), -1))
    first = next(rfloc.read_channels(HALL, path))
    assert first.response == pytest.approx(np.fft.ifftshift(H[0].conj(), -1), abs=1e-5)
    first = next(rfloc.read_channels(HALL, path, conventions=["conjugated", "fft-order"]))
    assert first.response == pytest.approx(H[0], abs=1e-5)
    assert not caplog.text
    assert len(list(rfloc.solve(HALL, path, conventions=["ours"], track=False))) <= len(ROUTE)
    assert "were read so" not in caplog.text
    assert "give --convention fft-order" in caplog.text
