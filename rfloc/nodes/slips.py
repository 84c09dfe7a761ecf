"""Hold the running site's links against the usual slips, in a thread, so that no fix waits."""

import logging
import threading
from collections.abc import Iterable

from rfloc.conventions.watch import TO_CHECK, Watch
from rfloc.records.link import UeLinks
from rfloc.records.report import Trouble
from rfloc.site.schema import Site

FIRST_S, LONGEST_S = 10.0, 120.0  # of links for one verdict: twice as long each time
REST = 20  # times as long as each trial took, as a busy node has little to spare

_THEN = "after a change to the site file, restart all nodes"

log = logging.getLogger(__name__)


class Slips:
    """Give it each epoch.

    Attributes:
        trouble: The last that was found, until links fit again.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._watch = site, Watch()
        self._period_s, self._due_s = FIRST_S, 0.0
        self._judge = threading.Thread()
        self.trouble: Trouble | None = None

    def add(self, heard: Iterable[UeLinks], now_s: float) -> None:
        """One epoch's links."""
        if not self._watch.epochs:
            self._due_s = now_s + self._period_s
        self._watch.add(heard)
        if now_s >= self._due_s and not self._judge.is_alive():
            self._judge = threading.Thread(target=self._tell, args=[self._watch], daemon=True)
            self._judge.start()
            self._watch, self._period_s = Watch(), min(2 * self._period_s, LONGEST_S)

    def wait(self) -> None:
        if self._judge.is_alive():
            self._judge.join()

    def _tell(self, watch: Watch) -> None:
        verdict, trouble = watch.verdict(self._site, rest=REST), None
        if verdict and verdict.reading and verdict.is_sure:
            cause = f"the APs' reports would fit the site if {verdict.reading.words}"
            trouble = Trouble(cause[:500], f"{verdict.reading.remedy[:400]}; {_THEN}")
        elif verdict:
            if self.trouble:  # a UE that stands cannot confirm what its walk has shown
                return
            trouble = Trouble("the APs' reports do not fit the site", TO_CHECK)
        if trouble and trouble != self.trouble:
            log.warning("%s; %s", trouble.cause, trouble.remedy)
        # So that it soon clears, once it is mended.
        self.trouble, self._period_s = trouble, FIRST_S if trouble else self._period_s
