"""Some epochs' links beside what the site says of their APs, as arrays that are quick to alter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, BoolArray, FloatArray, IntArray
from rfloc.inference.tabulation import QUANTITIES, Tabulator
from rfloc.model.geometry import RANGE
from rfloc.model.link import Measurements
from rfloc.records.link import UNTIMED, Link, UeLinks
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Site

EPOCHS = 20  # from all through the data
MOST_LINKS, MOST_PEAKS = 12, 3
LEAST_SHARE = 0.05  # of a peak, for it to count as a link's direct path
VAGUEST_M = 20.0  # a range with a wider sigma says nothing, as from a single tone


class Sample(NamedTuple):
    """Epochs with fewer links or peaks than others are padded.

    Attributes:
        ids: Of the APs, or of a stripe's arrays, that are heard.
        places_m, axes: Theirs, shape (xyz, AP) and (axis, xyz, AP).
        floor_m: The box around the area, shape (xy, low or high).
        heights_m: Of each epoch's UE, shape (epoch, low or high).
        aps: Each link's, as an index into `ids`; shape (epoch, link).
        measured: Shape (quantity, epoch, link).
        values: Shape (quantity, peak, epoch, link).
        sigmas: What the links state of their ranges and of their cosines, typically.
    """

    ids: tuple[str, ...]
    places_m: FloatArray
    axes: FloatArray
    floor_m: FloatArray
    heights_m: FloatArray
    aps: IntArray
    measured: BoolArray
    values: FloatArray
    sigmas: FloatArray
    free_offset: bool


def sample_of(site: Site, epochs: Sequence[UeLinks], tabulator: Tabulator) -> Sample:
    chosen = [(each, links) for each in epochs if (links := _chosen(each))]
    heard = {link.ap for _, links in chosen for link in links}
    ids = tuple(ap.id for ap in with_arrays(site).aps if ap.id in heard)
    shape = len(chosen), max((len(links) for _, links in chosen), default=0)
    places_m, axes = np.zeros((3, len(ids))), np.zeros((QUANTITIES - 1, 3, len(ids)))
    aps, measured = np.zeros(shape, int), np.zeros((QUANTITIES, *shape), bool)
    values, variances = np.zeros((2, QUANTITIES, MOST_PEAKS, *shape))
    for epoch, (_, links) in enumerate(chosen):
        own, count = _tabulated(links, tabulator), len(links)
        quantities, numbers = len(own.measured), [ids.index(link.ap) for link in links]
        aps[epoch, :count], places_m[:, numbers] = numbers, own.geometry.places_m
        axes[: quantities - 1, :, numbers] = own.geometry.axes
        measured[:quantities, epoch, :count] = own.measured
        measured[RANGE, epoch, :count] = own.variances[RANGE, 0] < VAGUEST_M**2
        peaks = _likeliest(own.shares), np.arange(count)
        values[:quantities, :, epoch, :count] = own.values[:, *peaks]
        variances[:quantities, :, epoch, :count] = own.variances[:, *peaks]
    quantities = int(np.flatnonzero(measured.any(axis=(1, 2))).max(initial=0)) + 1
    rivals = np.count_nonzero((values != values[:, :1]).any(axis=(0, 2, 3)))
    stated = (variances[kind, 0][measured[kind]] for kind in (RANGE, RANGE + 1))
    return Sample(
        ids,
        places_m,
        axes[: quantities - 1],
        np.array([site.area.x_m, site.area.y_m], float),
        np.array([site.ue(each.ue).heights_m for each, _ in chosen], float).reshape(-1, 2),
        aps,
        measured[:quantities],
        values[:quantities, : 1 + rivals],
        np.sqrt([np.median(each) if each.size else 0.0 for each in stated]),
        free_offset=any(each.timing != "absolute" for each in epochs),
    )


def with_free_offset(sample: Sample) -> Sample:
    return sample._replace(free_offset=True)


def _chosen(heard: UeLinks) -> list[Link]:
    """The best heard. An unknown clock is no excuse here: it is one of the things looked for."""
    links = sorted(heard.links, key=lambda link: -link.report.snr_db)
    if links and links[0].report.snr_db == links[-1].report.snr_db:  # none has a level
        links = links[:: -(-len(links) // MOST_LINKS)]
    timed = heard.timing != "none"
    return [
        link._replace(clock_variance_s2=0.0 if timed and link.clock_variance_s2 < 1 else UNTIMED)
        for link in links[:MOST_LINKS]
    ]


def _tabulated(links: Sequence[Link], tabulator: Tabulator) -> Measurements:
    """Even ranges that are far too long for a solver, as in the wrong unit, keep their values."""
    own = tabulator.measurements(links, np.zeros(3))
    firsts_m = LIGHT_M_PER_S * np.array([link.report.paths[0].delay_s for link in links])
    own.values[RANGE] += firsts_m - own.values[RANGE, 0]
    return own


def _likeliest(shares: FloatArray) -> IntArray:
    """Shape (peak, link). The likeliest peak stands in for those that a link lacks."""
    order = np.argsort(-shares, axis=0, kind="stable")[:MOST_PEAKS]
    order = np.where(shares[order, np.arange(shares.shape[1])] > LEAST_SHARE, order, order[0])
    return order.take(range(MOST_PEAKS), axis=0, mode="clip")
