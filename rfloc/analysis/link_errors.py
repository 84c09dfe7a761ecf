"""Compare each link's range and angle with the truth.

    range error = range - |p - a| - offset
    angle error = asin(cosine) - asin(axis . (p - a) / |p - a|)

p is the UE's true place, and a the array's. The offset is 0 on a shared clock, and otherwise the
median over the epoch's links, which a minority of echoes cannot move far.
"""

import logging
import math
import statistics
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfloc.analysis.labelling import true_places_m
from rfloc.array.geometry import REAL_COSINE, array_axes
from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import quoted
from rfloc.base.units import FloatArray
from rfloc.files.tables.positions import TruthRow
from rfloc.records.link import LinkEstimate
from rfloc.site.arrays import with_arrays
from rfloc.site.schema import Ap, Site

log = logging.getLogger(__name__)


class LinkErrors(NamedTuple):
    """Estimates less the truth, each of shape (link), and NaN where either is unknown.

    Attributes:
        aps: Each link's AP, or its array on a stripe. They come in the site's order.
        range_sigmas, angle_sigmas: The errors, counted in the sigmas that the links state.
    """

    aps: NDArray[np.str_]
    range_m: FloatArray
    range_sigmas: FloatArray
    angle_deg: FloatArray
    angle_sigmas: FloatArray

    def by_ap(self) -> dict[str, "LinkErrors"]:
        return {
            ap: LinkErrors._make(np.compress(self.aps == ap, column) for column in self)
            for ap in dict.fromkeys(self.aps.tolist())
        }


def link_errors(
    links: Iterable[LinkEstimate],
    truth: Sequence[TruthRow],
    site: Site,
    conventions: Collection[str] = (),
) -> LinkErrors:
    """The truth must have heights, as ranges are slant and a line array sees a cone."""
    aps = {ap.id: ap for ap in with_arrays(site).aps}
    links = list(links)
    if not links:
        raise RflocError("there are no links to score: the list is empty, or the iterator is spent")
    if stranger := next((link.ap for link in links if link.ap not in aps), None):
        raise RflocError(f"the site has no AP {quoted(stranger)}; {suggest(stranger, aps)}")
    order = {ap: place for place, ap in enumerate(aps)}
    links.sort(key=lambda link: order[link.ap])
    times_s, ues, ids, *numbers = zip(*links, strict=True)
    range_m, range_sigma_m, cosine, cosine_sigma, angle_deg = np.array(numbers[:5], float)
    np.copyto(cosine, np.sin(np.radians(angle_deg)), where=np.isnan(cosine))
    if wild := np.count_nonzero(np.abs(cosine) > REAL_COSINE):
        log.warning(f"{wild} cosines are not within -1 to 1; an angle belongs under angle_deg")

    axes = {id: _axis(site, aps[id]) for id in set(ids)}
    true_m = true_places_m(site, truth, times_s, ues, conventions)
    towards_m = true_m - [aps[id].position_m for id in ids]
    true_range_m = np.linalg.norm(towards_m, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a UE at an AP, or a sigma of 0
        true_cosine = np.vecdot(towards_m, [axes[id] for id in ids]) / true_range_m
        errors_m = range_m - true_range_m
        if site.clock.mode != "shared":
            errors_m -= _offsets_m(errors_m, [*zip(times_s, ues, strict=True)])
        return LinkErrors(
            np.array(ids),
            errors_m,
            errors_m / range_sigma_m,
            _angle_deg(cosine) - _angle_deg(true_cosine),
            (cosine - true_cosine) / cosine_sigma,
        )


def _axis(site: Site, ap: Ap) -> FloatArray:
    """The first along which the array measures; for one antenna, that of a line in its place."""
    axes = array_axes(ap.antennas_m(site.signal.wavelength_m), ap.axis())
    return np.array([*axes, ap.axis()][0])


def _angle_deg(cosines: FloatArray) -> FloatArray:
    return np.degrees(np.arcsin(np.clip(cosines, -1, 1)))


def _offsets_m(errors_m: FloatArray, epochs: Sequence[tuple[float, str]]) -> FloatArray:
    """That of each link's epoch. NaN if it has but one range, whose error would all be offset."""
    by_epoch = defaultdict[tuple[float, str], list[float]](list)
    for epoch, error_m in zip(epochs, errors_m.tolist(), strict=True):
        if not math.isnan(error_m):
            by_epoch[epoch].append(error_m)
    offsets_m = {epoch: statistics.median(own) for epoch, own in by_epoch.items() if own[1:]}
    if alone := len(by_epoch) - len(offsets_m):
        log.warning(
            f"{alone} ranges are not scored, as no other has their time and UE: without a shared "
            "clock, one range cannot tell its error from the common offset"
        )
    return np.array([offsets_m.get(epoch, math.nan) for epoch in epochs])
