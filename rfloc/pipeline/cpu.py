"""The CPU node's work: one epoch's reports in, fixes out."""

from collections.abc import Mapping, Sequence

from rfloc.clock.linker import Linker, epoch_time_s
from rfloc.pipeline.locators import Locators
from rfloc.pipeline.methods import MethodChoice
from rfloc.pipeline.turns import Turns
from rfloc.records.fix import Fix, NoFix, Outcome
from rfloc.records.link import UeLinks
from rfloc.records.report import Placing, ReportBatch
from rfloc.site.schema import Site

JAMMED_SHARE = 0.5  # of a UE's APs: with fewer jammed, the others would have heard it


class CpuPipeline:
    """Puts each UE's links on one clock, and then locates it. Give it epochs in time order.

    Attributes:
        locators: What keeps the tracks.
        clock: The last epoch's common clock.
        heard: The last epoch's links, for each UE that was heard. Only the APs that serve a UE are
            among them, unless `every_link` is set.
    """

    def __init__(
        self,
        site: Site,
        method: MethodChoice = "default",
        track: bool = True,
        every_link: bool = False,
        placings: Mapping[str, Placing] | None = None,
    ) -> None:
        self.locators = Locators(site, method, track, placings=placings, turns=Turns(site))
        self._linker = Linker(site, self.locators.serving, every_link)
        self.clock = self._linker.clock
        self.heard: list[UeLinks] = []
        self._serving: dict[str, tuple[str, ...]] = {}  # the APs of each UE's last fix

    def process(self, batches: Sequence[ReportBatch]) -> Outcome:
        """One epoch: at least one batch, and at most one from each AP."""
        time_s, self.heard = epoch_time_s(batches), self._linker.links(batches)
        results = {each.ue: self.locators.locate(each) for each in self.heard}
        results |= self._through_interference(time_s, batches, results)
        fixes = tuple(result for result in results.values() if isinstance(result, Fix))
        self._serving |= {fix.ue: fix.aps for fix in fixes if fix.aps}
        misses = tuple(result for result in results.values() if isinstance(result, NoFix))
        troubles = self.clock.troubles | self.locators.cables.troubles
        return Outcome(time_s, fixes, misses, self.clock.offsets_s, troubles)

    def _through_interference(
        self, time_s: float, batches: Sequence[ReportBatch], results: dict[str, Fix | NoFix]
    ) -> dict[str, Fix]:
        """Predict the UEs that have no fix because most of their APs were jammed."""
        jammed, predicted = {batch.ap for batch in batches if batch.jammed}, {}
        for ue, aps in list(self._serving.items()):
            if isinstance(results.get(ue), Fix):
                continue
            hidden = len(jammed.intersection(aps)) >= JAMMED_SHARE * len(aps)
            if hidden and (fix := self.locators.predict(time_s, ue)):
                predicted[ue] = fix
            elif ue not in results:  # it is off
                del self._serving[ue]
        return predicted
