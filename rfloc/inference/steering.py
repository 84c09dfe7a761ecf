"""Pick each link's gain out of its report, at the delay and in the direction that a fix expects."""

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfloc.array.aliases import is_sparse
from rfloc.base.units import LIGHT_M_PER_S, ComplexArray, FloatArray
from rfloc.records.link import UNTIMED, Link
from rfloc.records.report import Gains
from rfloc.site.arrays import Array, arrays_of
from rfloc.site.schema import Site

LEAST_JOINT = 3  # antennas


class Steered(NamedTuple):
    """One link's gain; where its array's middle is, with these sigmas; and its AP's number."""

    gain: complex
    place_m: FloatArray
    sigmas_m: Sequence[float]
    radio: int


class Joint(NamedTuple):
    """Antennas of one AP whose phases are known against each other: their ids, places and gains."""

    ap: str
    ids: list[str]
    antennas_m: FloatArray
    gains: ComplexArray
    wavenumber: float


class Expected(NamedTuple):
    """Where a fix has the UE, and the offset that its delays share."""

    place_m: FloatArray
    offset_s: float


class _Picked(NamedTuple):
    link: Link
    array: Array
    middle_m: FloatArray
    gains: ComplexArray  # (antenna,)
    carrier_hz: float
    delay_s: float


class Steerer:
    """Keeps the places of a site's antennas.

    Attributes:
        carrier_hz: At which all steered gains are given: that of the first one.
    """

    def __init__(self, site: Site) -> None:
        self._site, self.carrier_hz = site, 0.0
        self._arrays = {array.ap.id: array for array in arrays_of(site)}
        self._numbers = {ap.id: number for number, ap in enumerate(site.aps)}
        self._offsets_m = lru_cache(maxsize=4 * len(self._arrays))(self._offsets_of)

    def steered(self, links: Sequence[Link], expected: Expected) -> dict[str, Steered]:
        """One gain for each array, as if it were one antenna at its middle."""
        found, tape_m = {}, (self._site.model.tape_m,) * 3
        for link, array, middle_m, gains, carrier_hz, delay_s in self._picked(links, expected):
            self.carrier_hz = self.carrier_hz or carrier_hz
            if gains.size > 1:
                towards_m = expected.place_m - middle_m
                each_m = np.linalg.norm(towards_m - self._offsets_m(link.ap, link.turn_deg), axis=1)
                extra_s = (each_m - math.hypot(*towards_m)) / LIGHT_M_PER_S
                gains = gains * np.exp(1j * math.tau * carrier_hz * extra_s)
            phase_rad = link.phase_rad + math.tau * (carrier_hz - self.carrier_hz) * delay_s
            gain = cmath.rect(1 / gains.size, phase_rad) * gains.sum()
            sigmas_m = link.report.placing.sigmas_m if link.report.placing else tape_m
            found[link.ap] = Steered(gain, middle_m, sigmas_m, self._numbers[array.radio])
        return found

    def joints(self, links: Sequence[Link], expected: Expected | None) -> list[Joint]:
        """Those that can say more than their angles have, or where those have given no fix."""
        wavelength_m, groups = self._site.signal.wavelength_m, dict[str, list[_Picked]]()
        wanted = [
            link
            for link in links
            if link.report.gains and link.ap in self._arrays
            if link.amplitude or not expected or is_sparse(self._arrays[link.ap].ap, wavelength_m)
        ]
        for each in self._picked(wanted, expected):
            group = each.array.radio if each.link.amplitude else each.link.ap
            groups.setdefault(group, []).append(each)
        joints = map(self._joint, groups.values())
        return [joint for joint in joints if np.count_nonzero(joint.gains) >= LEAST_JOINT]

    def _joint(self, group: list[_Picked]) -> Joint:
        ids = [f"{array.radio}/{number}" for _, array, *_ in group for number in array.antennas]
        antennas_m = [at + self._offsets_m(link.ap, link.turn_deg) for link, _, at, *_ in group]
        gains = np.concatenate([each.gains * (each.link.amplitude or 1.0) for each in group])
        wavenumber = math.tau * group[0].carrier_hz / LIGHT_M_PER_S
        return Joint(group[0].array.radio, ids, np.vstack(antennas_m), gains, wavenumber)

    def _picked(self, links: Sequence[Link], expected: Expected | None) -> Iterator[_Picked]:
        for link in links:
            array, gains, placing = (
                self._arrays.get(link.ap),
                link.report.gains,
                link.report.placing,
            )
            if not (array and gains and gains.antennas == array.ap.antennas):
                continue
            middle_m = np.add(array.ap.position_m, placing.moved_m if placing else 0.0)
            delay_s = first_s = link.report.paths[0].delay_s
            if expected and link.clock_variance_s2 != UNTIMED:
                delay_s = math.dist(expected.place_m, middle_m) / LIGHT_M_PER_S + expected.offset_s
            if (values := _at(gains, delay_s - first_s)) is not None:
                yield _Picked(link, array, middle_m, values, gains.carrier_hz, delay_s)

    def _offsets_of(self, array: str, turn_deg: float) -> FloatArray:
        return np.array(self._arrays[array].ap.antennas_m(self._site.signal.wavelength_m, turn_deg))


def _at(gains: Gains, later_s: float) -> ComplexArray | None:
    """Each antenna's, so much after the report's first path; None if that is not among them."""
    values = gains.values()
    if len(values) == 1:
        return np.asarray(values[0])
    before, share = divmod((later_s - gains.first_s) / gains.step_s, 1)
    if not 0 <= before < len(values) - 1:
        return None
    return np.asarray((1 - share) * values[int(before)] + share * values[int(before) + 1])
