"""Survey a running site: take each point from the APs' channels, and keep those in a file."""

from pathlib import Path

import msgspec

from rfloc.base.errors import RflocError
from rfloc.base.text import read_lines
from rfloc.files.output import Closing, open_lines
from rfloc.nodes.wire import MAX_MESSAGE_BYTES
from rfloc.pipeline.epochs import Grid
from rfloc.records.raw import RawChannels
from rfloc.site.schema import Site
from rfloc.survey.live import Epochs, LiveSite, epochs_of
from rfloc.survey.recorder import TRIES, Take

CHANNELS_NAME = "channels.jsonl"  # a header, then one snapshot's `RawChannels` a line
CHANNELS_VERSION = 1
PATIENCE_S = 3.0  # beyond the epochs themselves, for the APs to be asked and to answer


class _Header(msgspec.Struct):
    format: str = "rfloc-survey-channels"
    version: int = CHANNELS_VERSION


class LiveRecorder(Closing):
    """As `Recorder`, but the APs go on running, on any host."""

    def __init__(self, site: Site, folder: Path, ue_id: str, live: LiveSite) -> None:
        self._site, self._ue_id, self._live = site, ue_id, live
        self._file = open_lines(folder / CHANNELS_NAME, msgspec.json.encode(_Header()) + b"\n")

    def close(self) -> None:
        self._file.close()

    def take(self) -> Take:
        """Keep the best of a few epochs, unless no AP heard the UE in any."""
        site, grid = self._site, Grid(self._site)
        epochs: dict[int, list[RawChannels]] = {}
        most = len(site.aps) * (2 if site.beacons else 1)
        seconds = PATIENCE_S + site.network.deadline_s + TRIES / site.clock.epoch_rate_hz
        for arrived in self._live.listen([self._ue_id], seconds):
            for each in arrived:
                if (number := grid.place(each.stamps)) is not None:
                    epochs.setdefault(number, []).append(each)
            whole = sum(len(epoch) == len(site.aps) for epoch in epochs.values())
            if whole >= TRIES or most in map(self._links, epochs.values()):
                break
        if not epochs:
            raise RflocError("no AP sends channels; see `rfloc status`")
        best = max(epochs.values(), key=self._links)
        if self._links(best):
            self._file.append(b"".join(msgspec.json.encode(each) + b"\n" for each in best))
        heard = {each.stamps.ap: {channel.tx for channel in each.channels} for each in best}
        return Take(best[0].stamps.time_ns, heard)

    def _links(self, epoch: list[RawChannels]) -> int:
        """One for each AP that heard the UE, and another if it heard a beacon too."""
        heard = [{channel.tx for channel in each.channels} for each in epoch]
        return sum(min(len(txs), 2) for txs in heard if self._ue_id in txs)


def read_channels(table: Path, site: Site) -> Epochs:
    """The channels that belong to a survey's table."""
    path = table.with_name(CHANNELS_NAME)
    if not path.is_file():
        raise RflocError(
            f"{table} has no {CHANNELS_NAME} beside it, so it is not from `rfloc survey --live`; "
            "name its recording too: rfloc calibrate SITE RECORDING --truth FILE"
        )
    lines = list(read_lines(path, 2 * MAX_MESSAGE_BYTES))
    received, number = [], 1
    try:
        header = msgspec.json.decode(lines[0] if lines else "", type=_Header)
        if header.version > CHANNELS_VERSION:
            raise RflocError(f"{path}: version {header.version} is too new; upgrade rfloc")
        for number, line in enumerate(lines[1:], 2):  # noqa: B007 (the error names it)
            if line.strip():
                received.append(msgspec.json.decode(line, type=RawChannels))
    except (msgspec.DecodeError, RecursionError) as error:
        if number == 1 or number < len(lines):  # a crash may have torn the last
            raise RflocError(
                f"{path}: line {number} is damaged ({error}); delete that line, or survey again"
            ) from None
    aps = {ap.id for ap in site.aps}
    if not (epochs := epochs_of(site, [each for each in received if each.stamps.ap in aps])):
        raise RflocError(f"{path} holds no channels of this site's APs; survey again")
    return epochs
