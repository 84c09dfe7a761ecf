"""The plain Cramér-Rao bound of a place: one epoch, the direct path alone, and thermal noise.

Every array measures range and angle at the SNR of the link budget. Places, clocks and calibration
are exact, and arrays share no carrier phase. Beside x and y, the unknowns are the ranges' common
offset, unless the clock is shared, and z, if the UE has a range of heights. There is no prior.
"""

import numpy as np

from rfloc.base.units import FloatArray
from rfloc.deployment.plan import variances
from rfloc.deployment.plan.budget import Budget, batches, planned_ue, ue_budget
from rfloc.model.bounds import horizontal_variance_m2, link_information
from rfloc.model.geometry import OFFSET, X, Y, Z
from rfloc.site.schema import Site, Ue

SINGULAR = 1e-12  # information under this share of the rest is only rounding
KNOWN = 1e30  # the information on what is not estimated


def bound_m(site: Site, places_m: FloatArray, ue: Ue | None = None) -> FloatArray:
    """The least RMS horizontal error of an unbiased fix; infinite where links cannot give one.

    Args:
        places_m: Shape (place, xy) at the UE's usual height, or (place, xyz).
        ue: By default the site's first.
    """
    return np.hstack([bound_of(ue_budget(site, m, ue), ue) for m in batches(site, places_m)])


def bound_of(budget: Budget, ue: Ue | None = None) -> FloatArray:
    """`bound_m`, at a budget's places."""
    site, noise = budget.site, variances.from_noise(budget)
    information = link_information(budget.towards_m, variances.spreads(site), *noise).sum(axis=-1)
    least = SINGULAR * (information[X, X] + information[Y, Y] + information[OFFSET, OFFSET])
    low_m, high_m = (ue or planned_ue(site)).heights_m
    information[Z, Z] += KNOWN * (low_m == high_m) + SINGULAR * least
    information[OFFSET, OFFSET] += KNOWN * (site.clock.mode == "shared")
    with np.errstate(divide="ignore", invalid="ignore"):
        variances_m2 = horizontal_variance_m2(information)
        return (
            np.where((variances_m2 > 0) & (variances_m2 * least < 1), variances_m2, np.inf) ** 0.5
        )
