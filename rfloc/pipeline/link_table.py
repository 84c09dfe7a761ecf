"""Locate UEs from a table of ranges or angles, as another radio or a user's estimator made it."""

import math
import statistics
from collections.abc import Iterable, Iterator

from rfloc.base.units import LIGHT_M_PER_S
from rfloc.clock.linker import timing_of
from rfloc.files.tables.ranges import RangeEpoch
from rfloc.files.tables.rounds import Measured
from rfloc.model.parameters import Parameters
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.looks import LinkWatcher
from rfloc.records import report
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UNTIMED, Link, UeLinks
from rfloc.site.schema import Site

LEAST_SIGMA = 1e-4  # in metres or in cosine; a smaller one would only upset the arithmetic

_ALONE = "too few reports: one range; give all the ranges of an epoch the same time_s"


def solve_table(
    site: Site,
    epochs: Iterable[RangeEpoch],
    locators: Locators,
    watch: LinkWatcher | None,
) -> Iterator[Outcome]:
    """One outcome for each UE and epoch."""
    timing = timing_of(site)
    for time_s, ue, measured in epochs:
        if watch:
            watch(UeLinks(time_s, ue, _links(ue, measured), timing), ())
        links = logged_links(ue, measured, site.model)
        result = locators.locate(UeLinks(time_s, ue, links, timing))
        if [math.isnan(each.cosine) for each in measured.values()] == [True]:
            result = NoFix(time_s, ue, _ALONE)
        yield (
            Outcome(time_s, (result,))
            if isinstance(result, Fix)
            else Outcome(time_s, (), (result,))
        )


def logged_links(ue: str, measured: dict[str, Measured], model: Parameters) -> list[Link]:
    """A link that states no sigma is taken to be as good as the others of its epoch."""
    usual_m = _usual((link.range_sigma_m for link in measured.values()), model.logged_range_m)
    usual = _usual((link.cosine_sigma for link in measured.values()), model.logged_cosine)
    filled = {
        ap: link._replace(
            range_sigma_m=_usual([link.range_sigma_m], usual_m),
            cosine_sigma=_usual([link.cosine_sigma], usual),
        )
        for ap, link in measured.items()
    }
    return _links(ue, filled)


def _usual(sigmas: Iterable[float], default: float) -> float:
    stated = [sigma for sigma in sigmas if not math.isnan(sigma)]
    return max(statistics.median(stated or [default]), LEAST_SIGMA)


def _links(ue: str, measured: dict[str, Measured]) -> list[Link]:
    links = []
    for ap, (range_m, sigma_m, cosine, cosine_sigma, *_) in measured.items():
        timed = not math.isnan(range_m)
        direct = report.Path(
            range_m / LIGHT_M_PER_S if timed else 0.0,
            sigma_m / LIGHT_M_PER_S,
            None if math.isnan(cosine) else cosine,
            cosine_sigma,
        )
        links.append(Link(ap, report.Report(ue, 0, (direct,), 0.0), 0.0 if timed else UNTIMED))
    return links
