"""Measure channels on a running site, and hand it the calibration that comes of them."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Self, TypeAlias

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import some
from rfloc.files.calibration import Calibration, read_calibration
from rfloc.nodes.calibrator import Calibrator
from rfloc.nodes.control import OWN_FILE, Overview
from rfloc.nodes.held import calibration_id
from rfloc.nodes.own_time import Stopwatch
from rfloc.pipeline.epochs import Grid
from rfloc.records.activity import Kind
from rfloc.records.raw import RawChannels, Received
from rfloc.site.schema import Site
from rfloc.survey.showing import BRIEF_S, Showing
from rfloc.survey.stripes import with_hardware
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz

PATIENCE_S = 10.0  # with an AP that sends nothing; its radio may still be opening
PATIENCE_EPOCHS = 4  # the same, on a slow site
JOINING_S = 2.0  # until a CPU node that has just started has heard of every AP

Epochs: TypeAlias = list[dict[str, Received]]  # in time order, each by AP


class LiveSite:
    """A line to the CPU node, for as long as the `with` block lasts.

    Attributes:
        page: With a `kind`, the page shows what is put here, and any error that ends the block.
    """

    def __init__(self, site: Site, kind: Kind | None = None) -> None:
        self.site, self._line = site, Calibrator(site)
        self._patience_s = max(PATIENCE_S, PATIENCE_EPOCHS / site.clock.epoch_rate_hz)
        self.page = Showing(self._line, kind)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._line:
            self.page.end(error)

    def check(self, ues: Sequence[str]) -> list[str]:
        """Raise RflocError unless every AP sends channels, and a UE and a beacon are heard.

        Returns what the nodes say is wrong with them all the same.
        """
        site, overview = self.site, self._line.overview()
        self._refuse_earlier_releases(overview)
        beacons = [beacon.id for beacon in site.beacons]
        aps: set[str] = set()
        txs: set[str] = set()
        for arrived in self.listen(ues, self._patience_s):
            aps.update(each.stamps.ap for each in arrived)
            txs.update(channel.tx for each in arrived for channel in each.channels)
            silent_aps = [ap.id for ap in site.aps if ap.id not in aps]
            unheard = [ids for ids in (ues, beacons) if ids and txs.isdisjoint(ids)]
            if not (silent_aps or unheard):
                break
        overview = self._line.overview()
        self._refuse_earlier_releases(overview)
        said = [f"{id}: {t.cause}; {t.remedy}" for id, t in overview.troubles.items()]
        if silent_aps:
            cause = f"no channels come from {some(silent_aps)}, and a calibration needs every AP"
            raise RflocError("\n  ".join([f"{cause}; `rfloc status` says why", *said]))
        if unheard:
            cause = f"no AP hears {some(unheard[0])}; switch it on, or raise its tx_gain_db"
            raise RflocError("\n  ".join([cause, *said]))
        return said

    def channels(self, ues: Sequence[str]) -> Generator[list[RawChannels], None, None]:
        """What arrives of these UEs and the beacons, many times a second."""
        return self._line.channels([*ues, *(beacon.id for beacon in self.site.beacons)])

    def listen(self, ues: Sequence[str], seconds: float) -> Iterator[list[RawChannels]]:
        """The same, for so long."""
        with closing(self.channels(ues)) as stream:
            yield next(stream)
            listened = Stopwatch()
            while listened.elapsed_s() < seconds:
                yield next(stream)

    def held(self) -> Calibration | None:
        """The site's calibration, if this host has the CPU node's file."""
        with suppress(OSError, RflocError):
            overview = self._line.overview(BRIEF_S)
            path = Path(overview.file)
            if path.is_file() and calibration_id(path.read_bytes()) == overview.calibration_id:
                return read_calibration(path)
        return None

    def stamped(self, calibration: Calibration) -> Calibration:
        """With each AP's radio noted in it."""
        radios = {id: state.hardware for id, state in self._line.overview().aps.items() if state}
        return replace(calibration, aps=with_hardware(self.site, calibration.aps, radios))

    def hand_over(self, calibration: Calibration) -> tuple[str, list[str]]:
        """Make it the site's calibration. Returns what was done, and the APs that do not use it."""
        content = calibration.content()
        overview, id, waited = self._line.hand_over(content), calibration_id(content), Stopwatch()
        while overview.calibration_id == id and waited.elapsed_s() < self._patience_s:
            states = filter(None, overview.aps.values())
            all_known = len(overview.aps) == len(self.site.aps) or waited.elapsed_s() > JOINING_S
            if all_known and all(state.calibration_id in (id, OWN_FILE) for state in states):
                break
            overview = self._line.overview()
        if overview.calibration_id != id:
            raise RflocError(
                "the CPU node took this calibration, but another command has replaced it since; "
                "calibrate from one place at a time"
            )
        reasons = {ap.id: _why_not(ap.id, id, overview) for ap in self.site.aps}
        using = sum(reason is None for reason in reasons.values())
        text = f"the CPU node keeps it in {overview.file}, and {using} of {len(reasons)} APs use it"
        if overview.earlier_file:
            text += f"; the one before is {overview.earlier_file}"
        return text, [f'ap "{ap}" {reason}' for ap, reason in reasons.items() if reason]

    @staticmethod
    def _refuse_earlier_releases(overview: Overview) -> None:
        if earlier := sorted(id for id, state in overview.aps.items() if state is None):
            raise RflocError(
                f"an earlier release of rfloc, which cannot send channels, runs {some(earlier)}; "
                "upgrade it there, or record with `rfloc ap --record` and calibrate from that"
            )


def epochs_of(site: Site, received: Iterable[RawChannels]) -> Epochs:
    """Sort what the APs sent onto the grid on which they capture."""
    grid, epochs = Grid(site), dict[int, dict[str, Received]]()
    tones_hz = site.signal.carrier_hz + tone_frequencies_hz(Numerology(site.signal))
    tones = tones_hz.astype("<f8").tobytes()
    for each in received:
        ap = site.ap(each.stamps.ap)
        try:
            channels = {raw.tx: raw.channel(ap.id, ap.antennas, tones) for raw in each.channels}
        except ValueError:
            raise RflocError(
                f'the channels of ap "{ap.id}" do not fit the site\'s antennas and [signal]; give '
                "every host the same site file and release, and measure again"
            ) from None
        if (number := grid.place(each.stamps)) is not None:
            epochs.setdefault(number, {})[ap.id] = Received(each.stamps, channels)
    return [epochs[number] for number in sorted(epochs)]


def _why_not(ap: str, calibration_id: str, overview: Overview) -> str | None:
    if ap not in overview.aps:
        return "does not run; it will be handed the calibration when it starts"
    if (state := overview.aps[ap]) is None:
        return "runs an earlier release, which cannot take it; upgrade rfloc on its host"
    if state.calibration_id == OWN_FILE:
        return "keeps the file that it was started with; restart it without --calibration"
    if state.calibration_id != calibration_id:
        return "has not taken it yet; see `rfloc status`"
    return f"refuses it: {state.refusal.cause}; {state.refusal.remedy}" if state.refusal else None
