"""Name the one slip that explains several of the mistakes that a calibration has found."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rfloc.base.units import LIGHT_M_PER_S, FloatArray
from rfloc.conventions.case import Case, misfit
from rfloc.conventions.of_sites import SITE
from rfloc.conventions.sample import EPOCHS
from rfloc.conventions.trial import verdict_on
from rfloc.inference.mistakes import Finding
from rfloc.model.installation import FLAWS, MOVE, TURN
from rfloc.records.link import Link, UeLinks
from rfloc.records.report import Path, Report
from rfloc.simulation.scenes import survey_points
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

SIGMA_S, SIGMA = 1e-10, 0.01  # of the delays and cosines below, which have no errors


def one_cause(stated: Site, findings: Sequence[Finding]) -> Iterator[str]:
    """The site file is held against the links that the site would give, as it was found."""
    flaws = np.zeros((len(arrays_of(stated)), FLAWS))
    for each in findings:
        flaws[[*each.suspicion.arrays]] += each.flaws
    if len(findings) < 2 or not stated.ues:
        return
    ue, places_m = stated.ues[0], survey_points(stated, EPOCHS)
    epochs = [
        UeLinks(0.0, ue.id, [*_links(stated, flaws, (*at_m, ue.middle_height_m))], "absolute")
        for at_m in places_m.tolist()
    ]
    verdict = verdict_on(Case.of(stated, epochs, lambda heard: heard), SITE, misfit)
    if verdict and verdict.reading and verdict.is_sure:
        reading = verdict.reading
        yield f"what follows would be explained if {reading.words}: {reading.remedy}"


def _links(site: Site, flaws: FloatArray, place_m: tuple[float, ...]) -> Iterator[Link]:
    for (ap, _, _), own in zip(arrays_of(site), flaws, strict=True):
        towards_m = np.subtract(place_m, ap.position_m) - own[MOVE]
        range_m = math.hypot(*towards_m) + 1e-9
        cosine = float(towards_m @ ap.axis(math.degrees(own[TURN]))) / range_m
        has_angle = ap.antennas > 1 and ap.is_line
        path = Path(range_m / LIGHT_M_PER_S, SIGMA_S, cosine if has_angle else None, SIGMA)
        yield Link(ap.id, Report(site.ues[0].id, 0, (path,), -range_m))
