"""Hold the links of a run against the usual slips, while it goes on or when it has ended."""

import math
import time
from collections.abc import Iterable
from functools import partial

from rfloc.conventions.case import Case
from rfloc.conventions.of_sites import SITE, lost_samples
from rfloc.conventions.sample import EPOCHS
from rfloc.conventions.trial import Misfit, Verdict, verdict_on
from rfloc.records.link import UeLinks
from rfloc.site.schema import Site

TO_CHECK = "check the APs' ids, positions and facings, and [area]"


class Watch:
    """Keeps a few epochs from all through those that it is given, however many they are."""

    def __init__(self) -> None:
        self._kept: list[UeLinks] = []
        self._count, self._every = 0, 1

    def add(self, heard: Iterable[UeLinks]) -> None:
        """One epoch. The UEs take turns."""
        if not (own := [*heard]):
            return
        if not self._count % self._every:
            self._kept.append(own[self._count // self._every // 2 % len(own)])
        self._count += 1
        if len(self._kept) == 2 * EPOCHS:
            self._kept, self._every = self._kept[::2], 2 * self._every

    @property
    def epochs(self) -> list[UeLinks]:
        return self._kept[:: math.ceil(len(self._kept) / EPOCHS) or 1]

    def verdict(
        self, site: Site, has_files: bool = False, rest: float = 0.0
    ) -> Verdict[Case[UeLinks]] | None:
        """Without a calibration links need not fit, so then only what is sure is told.

        Args:
            has_files: Whether the links come from recorded samples, which can still be mended.
            rest: It pauses so many times as long as it works, for another thread to catch up.
        """

        def rested(case: Case[UeLinks]) -> Misfit:
            begun_s, misfit = time.thread_time(), case.misfit
            time.sleep(rest * (time.thread_time() - begun_s))
            return misfit

        case = Case.of(site, self.epochs, lambda heard: heard)
        verdict = verdict_on(case, [*SITE, [partial(lost_samples, has_files)]], rested)
        excused = any("uncalibrated" in each.notes for each in case.epochs)
        return None if verdict and excused and not verdict.is_sure else verdict
