"""Score fixes and links against the truth, and draw the result."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rfloc.analysis.evaluation import Evaluation
from rfloc.analysis.evaluation import evaluate as evaluate_fixes
from rfloc.analysis.link_errors import link_errors
from rfloc.analysis.scores import link_scores
from rfloc.api.arguments import check_site, columns_of, conventions_of, each_fix, each_of
from rfloc.api.tables import Table, table_of
from rfloc.base.arguments import expect, path_of
from rfloc.base.errors import RflocError
from rfloc.base.units import FloatArray
from rfloc.conventions.trial import OURS
from rfloc.conventions.truth import checked_truth
from rfloc.files.tables.links import read_link_table
from rfloc.files.tables.positions import read_fixes, read_truth, with_heights
from rfloc.records.fix import Fix
from rfloc.records.link import LinkEstimate
from rfloc.site.schema import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_TRUTH = '"y-up", "clock"'


def evaluate(
    site: Site,
    fixes: Iterable[Fix] | str | Path,
    truth: str | Path,
    *,
    columns: Iterable[str] = (),
    conventions: Iterable[str] = (),
) -> Evaluation:
    """Compare fixes, or a table of them, with a table of true positions."""
    check_site(site)
    truth = path_of("truth", truth, "give the fixes, and then the path of the truth")
    found = read_fixes(fixes) if isinstance(fixes, str | Path) else each_fix(fixes)
    rows = read_truth(truth, site, columns_of(columns), fill_heights=False)
    return evaluate_fixes(found, rows, site, conventions_of(conventions, _OF_TRUTH))


def evaluate_links(
    site: Site,
    links: Iterable[LinkEstimate] | str | Path,
    truth: str | Path,
    *,
    columns: Iterable[str] = (),
    conventions: Iterable[str] = (),
) -> Table:
    """Each AP's errors of range and angle, and in the last row those of all APs together."""
    check_site(site)
    truth = path_of("truth", truth, "give the links, and then the path of the truth")
    found = (
        read_link_table(links, site)
        if isinstance(links, str | Path)
        else each_of("links", links, (LinkEstimate,), "give what rfloc.read_links yields")
    )
    given = read_truth(truth, site, columns_of(columns), fill_heights=False)
    raised = with_heights(
        truth, checked_truth(given, site, conventions_of(conventions, _OF_TRUTH)), site
    )
    rows = link_scores(link_errors(found, raised, site, [OURS]))
    return table_of([*rows[0]], ([*row.values()] for row in rows))


def plot_evaluation(
    site: Site,
    evaluation: Evaluation | Mapping[str, Evaluation],
    *,
    bounds_m: ArrayLike | None = None,
) -> "Figure":
    """The map of the fixes and their errors' CDF; or for several by name, their CDFs together.

    Args:
        bounds_m: A Cramér-Rao bound's RMS horizontal error at each true position.
    """
    from rfloc.analysis import comparison_plot, evaluation_plot  # Matplotlib is slow to import

    check_site(site)
    bounds_m = None if bounds_m is None else _checked_bounds_m(bounds_m)
    remedy = "give what rfloc.evaluate returns, or a dict of those by name"
    expect("evaluation", evaluation, (Evaluation, Mapping), remedy)
    if isinstance(evaluation, Evaluation):
        return evaluation_plot.plot_evaluation(evaluation, site, bounds_m)
    if not evaluation:
        raise RflocError(f"evaluation is empty; {remedy}")
    for name, each in evaluation.items():
        expect(f"evaluation[{name!r}]", each, (Evaluation,), remedy)
    named = {str(name): each for name, each in evaluation.items()}
    return comparison_plot.plot_comparison(named, bounds_m)


def _checked_bounds_m(given: ArrayLike) -> FloatArray:
    error = RflocError("bounds_m must hold one length in metres for each true position")
    try:
        bounds_m = np.asarray(given, float)
    except (TypeError, ValueError):
        raise error from None
    if bounds_m.ndim > 1 or not bounds_m.size or (bounds_m < 0).any():
        raise error
    return bounds_m.ravel()
