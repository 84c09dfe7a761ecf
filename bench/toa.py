"""One channel's range and angle, beside MUSIC."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.building import in_use
from bench.figure import Figure, race, us
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.model.parameters import Parameters
from rfloc.ranging.direct_path import DirectPath
from rfloc.records.channel import Channel
from rfloc.simulation.world import World
from rfloc.waveform.tones import GROUP, condense
from tests.ranging.signals import WIDE, WIDE_HZ, line, noise

NOISE = 0.01  # on a subcarrier, against the channel's power


def toa_and_angle():
    channels, truths = _channels()
    methods = partial(default, DirectPath(Parameters())), joint_music
    errors = [
        np.median(np.abs(np.subtract([*map(method, channels)], truths)), axis=0)
        for method in methods
    ]
    times_s = race(
        *(lambda method=method: [partial(method, c) for c in channels] for method in methods)
    )
    ours, music = (
        f"{us(time_s)}; errs {range_m:.2f} m, {angle_deg:.2f}°"
        for time_s, (range_m, angle_deg) in zip(times_s, errors, strict=True)
    )
    what = "range and angle, 8 x 600"
    yield Figure(what, ours, f"joint MUSIC: {music}", "faster", times_s[0] < times_s[1])


def _channels():
    """Responses (antenna, subcarrier) from all over the floor, and each one's range and angle."""
    site, rng = in_use("thesis", antennas=8), np.random.default_rng(0)
    world, ap, channels, truths = World(site), site.aps[1], [], []
    for x_m, y_m in rng.uniform((1, 1), (29, 9), (64, 2)).tolist():
        world.place("ue0", (x_m, y_m, 1.5))
        paths, towards_m = world.paths(ap.id, "ue0", 0), np.subtract((x_m, y_m, 1.5), ap.position_m)
        range_m = np.linalg.norm(towards_m)
        turns = paths.delays_s[..., None] * WIDE.frequencies_hz
        response = np.sum(paths.gains[..., None] * np.exp(-2j * np.pi * turns), axis=1)
        response /= np.sqrt(np.mean(np.abs(response) ** 2))
        channels.append((response + noise(rng, response.shape, NOISE)).astype(np.complex64))
        truths.append((range_m, np.degrees(np.arcsin(towards_m @ ap.axis() / range_m))))
    return channels, truths


ANTENNAS_M, TONE_NOISE = line(8), np.full(WIDE_HZ.size, NOISE / GROUP)


def default(estimator, response):
    """The whole likelihood is worked out, and its likeliest part is scored."""
    tones = condense(response, WIDE)
    first = estimator(Channel("ue", "ap", tones, WIDE_HZ, TONE_NOISE, 0.0, ANTENNAS_M))[0]
    return first.delay_s * LIGHT_M_PER_S, np.degrees(np.arcsin(min(max(first.cosine, -1), 1)))


ANGLES_DEG = np.arange(-90, 90)
STEERING = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), np.arange(5)))
SUBARRAY = 5, 20  # antennas and tones
RANGES_M = np.arange(0, 60, 0.1)
RANGE_STEERING = np.exp(
    -2j * np.pi * np.outer(np.arange(20) * 12 * 120e3, RANGES_M) / LIGHT_M_PER_S
)


def joint_music(response):
    """Angle-delay MUSIC with forward-backward smoothing; the first of its three highest peaks."""
    halves = response.reshape(8, 2, 25, 12).mean(axis=-1)
    looks = sliding_window_view(halves, SUBARRAY, axis=(0, 2)).reshape(-1, 100)
    looks = np.concatenate([looks, looks[:, ::-1].conj()])
    values, vectors = np.linalg.eigh(looks.T @ looks.conj())
    signal = vectors[:, values > 1e-3 * values[-1]].conj().T.reshape(-1, *SUBARRAY)
    near = np.sum(np.abs(STEERING @ signal @ RANGE_STEERING) ** 2, axis=0)
    profile = near.max(axis=0)
    peaks = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    first = peaks[np.argsort(-profile[peaks])[:3]].min()
    return RANGES_M[first], ANGLES_DEG[near[:, first].argmax()]
