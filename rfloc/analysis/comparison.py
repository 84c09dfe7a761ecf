"""Score several tables of fixes or links against one truth, each under a name."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rfloc.analysis import pairing, truth_checks
from rfloc.analysis.evaluation import Evaluation, evaluate
from rfloc.analysis.link_errors import LinkErrors, link_errors
from rfloc.analysis.scores import fix_scores, fix_table, link_scores, link_table
from rfloc.base import text
from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.base.units import FloatArray
from rfloc.conventions.trial import OURS
from rfloc.conventions.truth import checked_truth
from rfloc.files.tables.links import holds_links, read_link_table
from rfloc.files.tables.positions import read_fixes, read_truth, with_heights
from rfloc.files.tables.scores import Scores
from rfloc.site.schema import Site

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(NamedTuple):
    """The errors of each table, by its name."""

    fixes: dict[str, Evaluation]
    links: dict[str, LinkErrors]

    def scores(self) -> list[Scores]:
        """A row for each table of fixes, and for each AP in each table of links."""
        return self._fix_scores() + self._link_scores()

    def summary(self) -> str:
        """What `rfloc evaluate` prints."""
        blocks = [each.summary() for each in self.fixes.values()]
        if blocks[1:]:
            blocks = [fix_table(self._fix_scores())]
        if self.links:
            blocks.append(link_table(self._link_scores()))
        return "\n\n".join(blocks)

    def plot(self, site: Site, bounds_m: FloatArray | None = None) -> "Figure":
        """The fixes, beside a bound's RMS error at each true position; or else the links."""
        from rfloc.analysis import comparison_plot, evaluation_plot  # Matplotlib is slow to import

        if not self.fixes:
            return comparison_plot.plot_links(self.links)
        first, *others = self.fixes.values()
        if others:
            return comparison_plot.plot_comparison(self.fixes, bounds_m)
        return evaluation_plot.plot_evaluation(first, site, bounds_m)

    def _fix_scores(self) -> list[Scores]:
        return [{"table": name, **fix_scores(each)} for name, each in self.fixes.items()]

    def _link_scores(self) -> list[Scores]:
        return [
            {"table": name, **row} for name, each in self.links.items() for row in link_scores(each)
        ]


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """A header is read twice, and the truth is checked for each table."""
    said = Counter[str]()

    def is_new(record: logging.LogRecord) -> bool:
        said[record.getMessage()] += 1
        return said[record.getMessage()] == 1

    with ExitStack() as stack:
        for log in (text.log, pairing.log, truth_checks.log):
            log.addFilter(is_new)
            stack.callback(log.removeFilter, is_new)
        yield


@_each_warning_once()
def compare(
    site: Site,
    paths: Sequence[Path],
    truth_file: Path,
    columns: Sequence[str] = (),
    progress: Progress = silent,
    conventions: Collection[str] = (),
) -> Comparison:
    """A table's header tells which kind it is. `columns` and `conventions` are the truth's.

    The truth is held against the first table of fixes, so that all are scored against the same.
    """
    named = dict(zip(table_names(paths), paths, strict=True))
    given = read_truth(truth_file, site, columns, fill_heights=False)
    of_links = {path for path in paths if holds_links(path, site)}
    tables = (path for path in paths if path not in of_links)
    first = {path: [*progress(read_fixes(path), "reading fixes")] for path in islice(tables, 1)}
    truth = checked_truth(given, site, conventions, next(iter(first.values()), ()))
    raised = with_heights(truth_file, truth, site) if of_links else truth
    comparison = Comparison({}, {})
    for name, path in named.items():
        try:
            if path in of_links:
                links = progress(read_link_table(path, site), "reading links")
                comparison.links[name] = link_errors(links, raised, site, [OURS])
            else:
                fixes = (
                    first[path] if path in first else progress(read_fixes(path), "reading fixes")
                )
                comparison.fixes[name] = evaluate(fixes, truth, site, [OURS])
        except RflocError as error:
            fault = str(error)
            raise RflocError(fault if fault.startswith(str(path)) else f"{path}: {fault}") from None
    return comparison


def table_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, with as many folders as tell it from the others; or else its whole path."""
    if twice := [path for path, count in Counter(paths).items() if count > 1]:
        raise RflocError(f"{twice[0]} is given twice; give each table once")
    choices = [
        [str(Path(*path.parent.parts[at:], path.stem)) for at in range(len(path.parts), -1, -1)]
        + [str(path)]
        for path in paths
    ]
    claims = Counter(name for own in choices for name in set(own))
    return [next((name for name in own if claims[name] == 1), own[-1]) for own in choices]
