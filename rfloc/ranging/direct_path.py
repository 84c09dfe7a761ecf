"""The default estimator: dense echoes, or a few resolved paths, whichever explains a channel."""

import math

import numpy as np

from rfloc.base.units import ComplexArray, FloatArray
from rfloc.ranging.aperture import Aperture, array_response, channel_aperture
from rfloc.ranging.echoes import Profile, profile_of
from rfloc.ranging.first_path import first_paths
from rfloc.ranging.mixture import WEIGHT, in_metres, merged, paths_of
from rfloc.ranging.multipath import COSINE, DELAY, IMAG, REAL, fit_paths
from rfloc.ranging.scan import ANYWHERE, scan
from rfloc.records.channel import Channel
from rfloc.records.report import Path
from rfloc.waveform.tones import delayed

# Of a channel's power: the noise that stands for what is left of the radios' own flaws. Anything
# before the direct path that the model does not expect would pass for an earlier one.
FLOOR = 1.5e-4
EVEN_NOISE = 1.4  # tones count as equally noisy unless weighing them would gain this factor
DECAYS_M = (2.0, 3.5, 6.0, 10.0, 16.0, 25.0)
USUAL_DECAY_M = 6.0  # to start from: too long a decay costs little, and too short a one much
LEARN_EVERY = 8  # channels: what is not in use is tried only so often
DECAY_MEMORY = 0.98
FIRST_CHANNELS = 32  # but decays are tried on each of these
FOR_SHORTER, FOR_LONGER = 2.0, 40.0  # the most log-evidence that one channel gives
DECAY_STEP = 10.0  # the evidence at which a neighbouring decay takes over
LEAST_TONES = 8  # for paths to be resolved, and a decay to be learnt
RESOLVED_DOUBT = 6.0  # the log-evidence over which resolved paths take over
FLATTERY = 4.0  # the log-evidence that a fitted echo gains by chance, where echoes are dense
MOST_RESOLVED = 0.8  # of the weight: the two accounts err differently, so both are kept
RESOLVED_MEMORY = 0.9
WORTH_RESOLVING = 0.4  # paths are not fitted where they have lately won less often than this
ECHO_TAPS = 3.0  # the delays over which what a fit leaves is taken to be spread
ECHO_PLACES = 6  # for each antenna: the delays and directions that an echo could have had


class DirectPath:
    """Keep one for each AP: it learns how its echoes decay, and whether they can be resolved."""

    def __init__(self) -> None:
        self._decay, self._channels = DECAYS_M.index(USUAL_DECAY_M), 0
        self._gains = {-1: 0.0, 1: 0.0}  # the log-evidence for the decays on either side
        self._resolved = 1.0

    @property
    def decay_m(self) -> float:
        return DECAYS_M[self._decay]

    def __call__(self, channel: Channel) -> list[Path]:
        return paths_of(merged(self.mixture(channel)))

    def mixture(self, channel: Channel) -> FloatArray:
        """In many narrow parts, with delays in metres."""
        aperture, (tones, noise) = channel_aperture(channel), with_floor(channel)
        profile = profile_of(aperture, self.decay_m, noise)
        rows, evidence = scan(tones, aperture, profile, *ANYWHERE)
        self._channels += 1
        turn, wait = divmod(self._channels, LEARN_EVERY)
        if aperture.tones.size >= LEAST_TONES:
            if self._resolved > WORTH_RESOLVING or not wait:
                resolved, rival = _resolved(tones, noise, aperture, profile)
                won = 0.5 + math.tanh((rival - evidence) / RESOLVED_DOUBT) / 2
                self._resolved = won + RESOLVED_MEMORY * (self._resolved - won)
                rows[:, WEIGHT] *= 1 - MOST_RESOLVED * won
                resolved[:, WEIGHT] *= MOST_RESOLVED * won
                rows = np.vstack([rows, resolved])
            young = self._channels <= FIRST_CHANNELS
            side = 1 if (self._channels if young else turn) % 2 else -1
            if (young or wait == LEARN_EVERY // 2) and 0 <= self._decay + side < len(DECAYS_M):
                other = profile_of(aperture, DECAYS_M[self._decay + side], noise)
                self._learn_decay(side, scan(tones, aperture, other, *ANYWHERE)[1] - evidence)
        return in_metres(rows, aperture.tap_m)

    def _learn_decay(self, side: int, gain: float) -> None:
        gain = side * min(max(side * gain, -FOR_SHORTER), FOR_LONGER)
        self._gains[side] = max(DECAY_MEMORY * self._gains[side] + gain, -DECAY_STEP)
        if self._gains[side] > DECAY_STEP:
            self._decay, self._gains = self._decay + side, {side: 0.0, -side: -DECAY_STEP}


def with_floor(channel: Channel) -> tuple[ComplexArray, FloatArray]:
    """The response at unit mean power, and each tone's noise with the FLOOR."""
    assert channel.noise is not None
    tones, level = channel.normalised()
    noise = channel.noise * (level * channel.noise.size / max(channel.noise.sum(), 1e-300)) + FLOOR
    if (level + FLOOR) * (1 / noise).sum() < EVEN_NOISE * noise.size:
        noise.fill(level + FLOOR)
    return tones, noise


def _resolved(
    tones: ComplexArray, noises: FloatArray, aperture: Aperture, profile: Profile
) -> tuple[FloatArray, float]:
    """The mixture that a fit of a few paths gives, and its log-evidence.

    That is the dense model's with the fitted echoes taken out, less what fitting each one costs.
    """
    floored = float(noises.sum()) / noises.size
    noise = floored - FLOOR + 1e-6
    paths, variances, rest = fit_paths(tones, noise, aperture)
    first, rows = first_paths(paths, variances, rest, noise, aperture)
    echoes = paths.tolist()
    path = echoes.pop(first)
    spatial = array_response(aperture.offsets_m, aperture.wavenumber, paths[first, COSINE:])[0]
    if aperture.curved:  # the scan cannot refine a focus, so it gets a path that is on its grid
        spatial = aperture.beam_sums[np.abs(aperture.beam_sums @ spatial).argmax()].conj()
    spatial = (spatial * complex(path[REAL], path[IMAG])).astype(np.complex64)
    cleaned = rest + spatial[:, None] * delayed(aperture.tones, path[DELAY])
    width = min(math.sqrt(math.tau * rows[0, rows.shape[1] // 2 + 1]), 1.0)
    evidence = scan(cleaned, aperture, profile, path[DELAY], width)[1]
    evidence += (np.vdot(tones, tones / noises) - np.vdot(cleaned, cleaned / noises)).real
    level = floored + float(np.vdot(rest, rest).real) / len(rest) / ECHO_TAPS
    for echo in echoes:
        snr = 1 + (echo[REAL] ** 2 + echo[IMAG] ** 2) * tones.size / level
        evidence -= (3 + aperture.offsets_m.shape[1]) / 2 * math.log(snr)
    return rows, float(evidence) - len(echoes) * (FLATTERY + math.log(ECHO_PLACES * len(tones)))
