"""Carry the distribution of one UE's place from epoch to epoch, as a few rival Gaussians."""

import math
from typing import NamedTuple

import numpy as np

from rfloc.base.kernels import kernel, subroutine
from rfloc.base.units import FloatArray
from rfloc.positioning.evidence import SIGMA
from rfloc.positioning.gaussians import (
    FREE_M2,
    MEAN,
    OFFSET,
    X,
    Y,
    Z,
    absorb,
    assign,
    empty,
    log_sum,
    reduced,
)
from rfloc.positioning.motion import predicted
from rfloc.positioning.sampling import RUNGS, Problem, blur_m, rung_of, update
from rfloc.positioning.search import STARTS, common_offset_m, search

RIVALS = 4
RIVAL_MEMORY = (
    0.93  # of a rival's log odds, at each epoch: part of what set them was a lasting error
)
JUMP = 2e-4  # the chance that a UE is somewhere else altogether than its track
WILD = 0.02  # the chance that a whole epoch tells of a place where the UE is not
DOUBTED = 0.2  # the chance of that, from which a fix's ellipse allows for a jump
# A place that explains one epoch as well as the track starts far behind it, in log odds. It gets a
# head start, and gains on the track if it goes on explaining as much.
WORTH_A_HEARING, NEWCOMER = -22.0, -7.0
IN_THE_FIX = 0.02  # a less likely rival would only blow up a 95% ellipse
SURPRISE = 5.0  # log-evidence under the usual, from which the floor is searched
BLUR_MEMORY = 0.95
BLUR_EPOCHS = 0.5  # what the prior of the blur counts for, beside the epochs that have shown it
LIKELY_BLUR = 0.03  # a tracked epoch tries the blurs from the largest that is so likely


class Step(NamedTuple):
    """What is known besides the epoch.

    Attributes:
        tracks: The last epoch's Gaussians; none at a start.
        prior: Of a UE without a track.
        blurs: How many epochs have shown each rung's blur. It is brought up to date.
        stated: The chance that the links' sigmas are all of their error.
        moving: See `predicted`.
        least: The log-evidence for each link under which the floor is searched.
    """

    tracks: FloatArray
    prior: FloatArray
    blurs: FloatArray
    stated: float
    step_s: float
    moving: float
    least: float


class Tracked(NamedTuple):
    """What is known after it.

    Attributes:
        whole: The mean and covariance of all `tracks`.
        sigma_m, blur_m: A typical link's stated error, and what it was found to have beyond that.
        surprise: The log-evidence for each link.
        ignored: The chance that the epoch was wild.
    """

    tracks: FloatArray
    whole: FloatArray
    sigma_m: float
    blur_m: float
    surprise: float
    ignored: float


@kernel
def advance(problem: Problem, step: Step) -> Tracked:
    """Take in one epoch. `problem.log_priors` is filled in here."""
    links, count = problem.evidence.links, len(step.tracks)
    logs = 0.0
    for link in links:
        logs += math.log(link[SIGMA])
    sigma_m = math.exp(logs / len(links))
    top = _blur_priors(sigma_m, step, problem.log_priors)
    by_rung, found = np.empty(RUNGS), empty(3 * count + STARTS + 1)
    by_rung.fill(-math.inf)

    followed = -math.inf
    for index in range(count):
        priors = predicted(step.tracks[index], step.prior, step.step_s, step.moving)
        for kind in range(2):
            absorb(found[3 * index + 2], priors[kind], 0.0)
        clouds, size_m = _clouds(problem, priors[1], sigma_m)
        halves = update(problem, priors, clouds, (max(top, rung_of(size_m / 4)), 0), by_rung)
        for half in range(2):
            assign(found[3 * index + half], halves[half])
            followed = log_sum(followed, halves[half, MEAN, MEAN])

    elsewhere = empty(1)[0]
    if followed <= step.least * len(links) - SURPRISE:
        jump = math.log(JUMP) if count else 0.0
        prior = empty(1)[0]
        absorb(prior, step.prior, jump)
        if count and prior[OFFSET, OFFSET] != FREE_M2:  # a bias that was learnt is kept
            prior[MEAN, OFFSET] = step.tracks[0, MEAN, OFFSET]
            prior[OFFSET, OFFSET] = step.tracks[0, OFFSET, OFFSET]
        places = search(problem, prior, sigma_m, by_rung)
        for index in range(STARTS + 1):
            absorb(elsewhere, places[index], -jump)
            behind = places[index, MEAN, MEAN] - followed
            hearing = index < STARTS and WORTH_A_HEARING < behind < NEWCOMER
            absorb(found[3 * count + index], places[index], NEWCOMER - behind if hearing else 0.0)
    wild = elsewhere[MEAN, MEAN] + math.log(WILD) if count else -math.inf
    for index in range(count):
        found[3 * index + 2, MEAN, MEAN] += wild
        if step.prior[OFFSET, OFFSET] == FREE_M2:
            found[3 * index + 2, OFFSET, OFFSET] = sigma_m**2

    total = -math.inf
    for gaussian in found:
        total = log_sum(total, gaussian[MEAN, MEAN])
    tracks, ignored = reduced(found, RIVALS), math.exp(wild - total)
    whole = _whole(tracks, elsewhere, ignored)
    extra_m = _learn_blur(by_rung, step.blurs)
    return Tracked(tracks, whole, sigma_m, extra_m, total / len(links), ignored)


@subroutine
def _whole(tracks: FloatArray, elsewhere: FloatArray, ignored: float) -> FloatArray:
    """Sum the tracks up. If the epoch was ignored, the covariance covers where it pointed too."""
    whole: FloatArray = empty(1)[0]
    for index in range(len(tracks)):
        track = tracks[index]
        if track[MEAN, MEAN] > math.log(IN_THE_FIX):
            absorb(whole, track, 0.0)
        track[MEAN, MEAN] *= RIVAL_MEMORY
    if ignored > DOUBTED:
        for i in range(2):
            for j in range(2):
                apart = (elsewhere[MEAN, i] - whole[MEAN, i]) * (
                    elsewhere[MEAN, j] - whole[MEAN, j]
                )
                whole[i, j] += apart / 2
    return whole


@subroutine
def _blur_priors(sigma_m: float, step: Step, log_priors: FloatArray) -> int:
    """Fill in each rung's; return the highest likely one. Blurs well under sigma go to rung 0."""
    lowest, top, total = rung_of(0.7 * sigma_m), 0, BLUR_EPOCHS
    for shown in step.blurs:
        total += shown
    finest = BLUR_EPOCHS * step.stated
    for rung in range(RUNGS):
        if rung < lowest:
            finest += step.blurs[rung]
            log_priors[rung] = -math.inf
        else:
            # The less the sigmas are believed, the more alike all blurs are.
            falls = 0.9 - 0.5 * step.stated
            chance = BLUR_EPOCHS * (1 - step.stated) * (1 - falls) * falls ** (rung - lowest)
            log_priors[rung] = math.log((chance + step.blurs[rung]) / total)
            top = rung + 1 if step.blurs[rung] > LIKELY_BLUR * total else top
    log_priors[0] = math.log(finest / total)
    return min(top, RUNGS - 1)


@subroutine
def _learn_blur(by_rung: FloatArray, blurs: FloatArray) -> float:
    """Count this epoch's blur in, and return its mean."""
    total, mean_m = -math.inf, 0.0
    for log_weight in by_rung:
        total = log_sum(total, log_weight)
    for rung in range(RUNGS):
        share = math.exp(by_rung[rung] - total) if total > -math.inf else 0.0
        blurs[rung] = BLUR_MEMORY * blurs[rung] + share
        mean_m += share * blur_m(rung)
    return mean_m


@subroutine
def _clouds(problem: Problem, prior: FloatArray, sigma_m: float) -> tuple[FloatArray, float]:
    """A prediction in two halves along its longest axis, which can part ways; and its size."""
    mean, skew = (prior[X, X] + prior[Y, Y]) / 2, (prior[X, X] - prior[Y, Y]) / 2
    size_m = math.sqrt(mean + math.hypot(skew, prior[X, Y]))
    angle = math.atan2(prior[X, Y], skew) / 2
    dx, dy = 0.6 * size_m * math.cos(angle), 0.6 * size_m * math.sin(angle)
    clouds = empty(2)
    for half in range(2):
        cloud = clouds[half]
        for i in range(4):
            cloud[MEAN, i], cloud[i, i] = prior[MEAN, i], prior[i, i]
        cloud[MEAN, X] += dx if half else -dx
        cloud[MEAN, Y] += dy if half else -dy
        cloud[X, X], cloud[Y, Y] = prior[X, X] - dx * dx, prior[Y, Y] - dy * dy
        cloud[X, Y] = cloud[Y, X] = prior[X, Y] - dx * dy
        cloud[MEAN, MEAN] = 0.0
        if prior[OFFSET, OFFSET] == FREE_M2:
            place = cloud[MEAN]
            place[OFFSET] = common_offset_m(problem.evidence, place[X], place[Y], place[Z])
            cloud[OFFSET, OFFSET] = (size_m**2 + sigma_m**2) / 2
    return clouds, size_m
