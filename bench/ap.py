"""An AP's work, beside an FFT, the monograph's scan and MUSIC."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bench.figure import Figure, race, us
from rfloc.base.units import LIGHT_M_PER_S
from rfloc.pipeline.ap import ApPipeline
from rfloc.ranging.first_path import first_path
from rfloc.receiver.channels import ChannelReceiver
from rfloc.simulation.scenes import simulate_epochs
from rfloc.simulation.world import World
from rfloc.site.simulation import Simulation
from rfloc.waveform.tones import GROUP, condense
from tests.installation import calibration_of
from tests.ranging.signals import TAP_M, WIDE, aperture, noise, normalised
from tests.sites import corridor


def snapshot_to_reports(profile):
    site = corridor(profile)
    snapshots = [epoch.snapshots["ap1"] for epoch in simulate_epochs(site, "walk", 50)]
    pipeline = ApPipeline(site, "ap1", calibration_of(site))
    receivers = []

    def locked():
        return [partial(pipeline.process, snapshot) for snapshot in snapshots]

    def cold():
        receivers[:] = [ChannelReceiver(site, site.ap("ap1")) for _ in snapshots]
        return [partial(from_cold, snapshot) for snapshot in snapshots]

    def from_cold(snapshot):
        pipeline._receiver = receivers.pop()
        pipeline.process(snapshot)

    def reference():
        return [partial(fft.fft, snapshot.iq) for snapshot in snapshots]

    locked_s, cold_s, fft_s = race(locked, cold, reference)
    shape = " x ".join(map(str, snapshots[0].iq.shape))
    for state, ours_s, most in (("locked", locked_s, 5), ("from cold", cold_s, 30)):
        ours = f"{us(ours_s)}, {ours_s / fft_s:.1f} times"
        what, reference = f"AP, `{profile}`, {state}", f"FFT of {shape}: {us(fft_s)}"
        yield Figure(what, ours, reference, f"{most} times", ours_s <= most * fft_s)


def eight_ues():
    def locked(ues):
        site = corridor("pluto", ues=ues)
        snapshots = [epoch.snapshots["ap1"] for epoch in simulate_epochs(site, "walk", 50)]
        pipeline = ApPipeline(site, "ap1", calibration_of(site))
        return lambda: [partial(pipeline.process, snapshot) for snapshot in snapshots]

    eight_s, one_s = race(locked(8), locked(1))
    ours, reference = f"{us(eight_s)}, {eight_s / one_s:.1f} times", f"one UE: {us(one_s)}"
    yield Figure("AP, `pluto`, eight UEs", ours, reference, "6 times", eight_s <= 6 * one_s)


def toa_and_angle():
    """On the simulated corridor's channels, at 20 dB a subcarrier."""
    site, rng = corridor("thesis", antennas=8, simulation=Simulation()), np.random.default_rng(0)
    world, ap, channels, truths = World(site), site.aps[1], [], []
    for x_m, y_m in rng.uniform((1, 1), (29, 9), (60, 2)).tolist():
        world.place("ue0", (x_m, y_m, 1.5))
        paths, towards_m = world.paths(ap.id, "ue0", 0), np.subtract((x_m, y_m, 1.5), ap.position_m)
        range_m = np.linalg.norm(towards_m)
        turns = paths.delays_s[..., None] * WIDE.frequencies_hz
        response = np.sum(paths.gains[..., None] * np.exp(-2j * np.pi * turns), axis=1)
        response /= np.sqrt(np.mean(np.abs(response) ** 2))
        channels.append((response + noise(rng, response.shape, 0.01)).astype(np.complex64))
        truths.append((range_m, np.degrees(np.arcsin(towards_m @ ap.axis() / range_m))))

    methods = default, monograph, joint_music
    times_s = race(
        *(lambda method=method: [partial(method, c) for c in channels] for method in methods)
    )
    errors = [
        np.median(np.abs(np.subtract([*map(method, channels)], truths)), axis=0)
        for method in methods
    ]
    ours, scan, music = (
        f"{us(time_s)}; errs {range_m:.2f} m, {angle_deg:.2f} deg"
        for time_s, (range_m, angle_deg) in zip(times_s, errors, strict=True)
    )
    what = "ToA and angle, 8 x 600"
    yield Figure(what, ours, f"180-angle scan: {scan}", "no slower", times_s[0] <= times_s[1])
    yield Figure(what, "", f"joint MUSIC: {music}", "faster", times_s[0] < times_s[2])


def default(response):
    first = first_path(*normalised(condense(response, WIDE), 0.01 / GROUP), aperture(8))[0]
    return first.delay * TAP_M, np.degrees(np.arcsin(np.clip(first.cosine, -1, 1)))


ANGLES_DEG = np.arange(-90, 90)
STEERING = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), np.arange(8)))


def monograph(response):
    """As it is written: impulse responses, 180 beams, the most energy, the strongest tap."""
    beams = np.abs(STEERING.conj() @ np.fft.ifft(response)) ** 2
    best = beams.sum(axis=1).argmax()
    return beams[best].argmax() * TAP_M, ANGLES_DEG[best]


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
    near = np.sum(np.abs(STEERING[:, :5] @ signal @ RANGE_STEERING) ** 2, axis=0)
    profile = near.max(axis=0)
    peaks = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    first = peaks[np.argsort(-profile[peaks])[:3]].min()
    return RANGES_M[first], ANGLES_DEG[near[:, first].argmax()]
