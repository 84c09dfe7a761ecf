"""The default estimator: dense echoes, or a few resolved paths, whichever explains a channel."""

import math

import numpy as np

from rfloc.array.aperture import LEAST_TONES, Aperture, array_response, channel_aperture
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.model.echoes import echo_reach_m, rooms_of
from rfloc.model.parameters import Parameters
from rfloc.ranging.first_path import disturbance, first_path
from rfloc.ranging.mixture import Mixture, merged, summed
from rfloc.ranging.multipath import fit_paths
from rfloc.ranging.paths import paths_of
from rfloc.ranging.scan import log_evidence_at, scan
from rfloc.ranging.whitening import Whitening, whitening_of, with_distortion
from rfloc.records.channel import Channel
from rfloc.records.report import Path
from rfloc.waveform.tones import delayed

MEMORY = 16  # channels, over which it learns the rooms' prior, and how often resolved paths win
RESOLVED_DOUBT = 6.0  # the log-evidence over which resolved paths take over
ECHO_COST = 6.0  # the log-evidence that a fitted echo gains by chance, where echoes are dense
MOST_RESOLVED = 0.8  # of the weight: the two accounts err differently, so both are kept
WORTH_RESOLVING = 0.3  # where they win less often, paths are fitted to one channel in MEMORY
WORTH_IN_A_HURRY = 0.7  # in its place: a track of many ranges gains nothing from rarer wins


class DirectPath:
    """One for each array: it learns what its echoes are like, and whether they can be resolved.

    Attributes:
        room_chances: How often each of the model's rooms has lately explained its channels.
    """

    def __init__(self, model: Parameters) -> None:
        self._model, self._channels, self._won = model, 0, 1.0
        count = len(rooms_of(model).decays)
        self.room_chances = np.full(count, 1 / count)

    def __call__(self, channel: Channel) -> list[Path]:
        return paths_of(merged(self.mixture(channel)))

    def mixture(self, channel: Channel, hurried: bool = False) -> Mixture:
        """In many narrow parts, with delays in metres."""
        model, aperture = self._model, channel_aperture(channel)
        tones, noise = with_distortion(channel, model)
        whitening = whitening_of(aperture, noise, model)
        # As if one of the channels remembered came from any room, so that none is ever ruled out.
        log_priors = np.log(self.room_chances + 1 / (MEMORY * len(self.room_chances)))
        scanned = scan(tones, aperture, whitening, log_priors, echo_reach_m(model))
        mixture, rooms = scanned.posterior(aperture)
        self._channels += 1
        self.room_chances += (rooms - self.room_chances) / min(self._channels + 4, MEMORY)

        worth = WORTH_IN_A_HURRY if hurried else WORTH_RESOLVING
        due = self._won > worth or not self._channels % MEMORY
        if due and aperture.tones.size >= LEAST_TONES:
            resolved, evidence = _resolved(tones, noise, aperture, whitening, model)
            won = 0.5 + math.tanh((evidence - scanned.log_evidence()) / RESOLVED_DOUBT) / 2
            self._won += (won - self._won) / MEMORY
            mixture = summed((1 - MOST_RESOLVED * won, mixture), (MOST_RESOLVED * won, resolved))
        return mixture.scaled(aperture.tap_m)


def _resolved(
    tones: ComplexArray,
    noises: FloatArray,
    aperture: Aperture,
    whitening: Whitening,
    model: Parameters,
) -> tuple[Mixture, float]:
    """The mixture that a fit of a few paths gives, and its log-evidence.

    That is the dense model's with the fitted echoes taken out, less what fitting each one costs.
    """
    noise = max(float(noises.mean()) - model.distortion, model.distortion / 10)
    delays, gains, directions, bounds, rest = fit_paths(tones, noise, aperture)
    powers = np.abs(gains) ** 2
    first = first_path(delays, powers, noise / tones.size)
    level = max(noise, disturbance(rest, delays[first], aperture))
    mean = np.append(delays[first], directions[first, :-1])
    mixture = Mixture(np.ones(1), mean[None], level * bounds[None, first])

    spatial = array_response(aperture.offsets_m, aperture.wavenumber, directions[first])
    if aperture.curved:  # the scan cannot refine a focus, so it gets a path that is on its grid
        spatial = aperture.beam_sums[np.abs(aperture.beam_sums @ spatial).argmax()].conj()
    direct = np.outer(gains[first] * spatial, delayed(aperture.tones, delays[first]))
    cleaned = rest + direct.astype(np.complex64)
    width = min(math.sqrt(math.tau * mixture.variances[0, 0]), 1.0)
    alone = log_evidence_at(cleaned, aperture, whitening, delays[first], width)
    gained = (np.vdot(tones, tones / noises) - np.vdot(cleaned, cleaned / noises)).real
    left = noise + model.distortion + float(np.vdot(rest, rest).real) / len(rest)
    snrs = 1 + np.delete(powers, first) * tones.size / left
    costs = (2 + mean.size) / 2 * np.log(snrs) + ECHO_COST + math.log(len(tones))
    return mixture, alone + float(gained - costs.sum())
