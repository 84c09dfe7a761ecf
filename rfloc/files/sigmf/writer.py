"""Record one AP's snapshots as SigMF, with nothing lost."""

import logging
import math
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import file_stem
from rfloc.files.output import Closing
from rfloc.files.sigmf.integers import as_counts, converter_step
from rfloc.files.sigmf.metadata import DATA, META, REST, SIMULATED, header_for
from rfloc.files.sigmf.pair import Pair
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

METADATA_BYTES = 2000  # more than a capture takes, and the header of a second pair with it

log = logging.getLogger(__name__)


class SnapshotWriter(Closing):
    """Writes `<ap id>.sigmf-meta` and `.sigmf-data` into a folder, which it makes if need be.

    Args:
        force: Replace an earlier recording.
        hardware: The radio's model and drivers. Without it, the recording is marked simulated.
        append: Unless forced, go on with an earlier recording of the same set-up, if there is one.
        integers: Store the converter's integers, in half the space, if the first snapshot consists
            of them. Should a later one not, the recording goes on as floats in a second pair of
            files, so nothing is ever rounded.
    """

    def __init__(
        self,
        folder: str | Path,
        site: Site,
        ap_id: str,
        force: bool = False,
        *,
        hardware: str = "",
        append: bool = False,
        integers: bool = False,
    ) -> None:
        self._antennas, self._integers = site.ap(ap_id).antennas, integers
        header = replace(header_for(site, self._antennas), hardware=hardware or SIMULATED)
        base = str(Path(folder, file_stem(ap_id)))
        pair = partial(Pair, header=header, carrier_hz=site.signal.carrier_hz)
        self._open_rest = partial(pair, base + REST, force=False, append=True)
        self._pairs = [pair(base, force=force, append=append)]
        # Files of that name are this AP's only if no other AP has it.
        if Path(base + REST + DATA).is_file() and ap_id + REST not in (ap.id for ap in site.aps):
            try:
                self._pairs.append(pair(base + REST, force=force, append=append))
            except BaseException:
                self.close()
                raise
            if force:
                self._pairs.pop().close()
                for suffix in (META, DATA):
                    Path(base + REST + suffix).unlink()

    @property
    def size(self) -> int:
        """The bytes in this AP's files."""
        return sum(pair.size for pair in self._pairs)

    def write(self, snapshot: Snapshot, room: float = math.inf) -> bool:
        """Add a snapshot, unless it may need more than `room` bytes.

        On a full disk this raises RflocError and leaves the files whole.
        """
        pair = self._pairs[-1]
        if len(snapshot.iq) != self._antennas:
            raise RflocError(
                f"{pair.path}: a snapshot has {len(snapshot.iq)} antennas, but the site gives this "
                f"AP {self._antennas}; make them agree"
            )
        parts = np.ascontiguousarray(snapshot.iq.T, "<c8").view("<f4")
        if self._integers and pair.is_empty and len(self._pairs) == 1:
            pair.choose_type(converter_step(parts))
        stored = parts if pair.step is None else as_counts(parts, pair.step)
        if (parts if stored is None else stored).nbytes + METADATA_BYTES > room:
            return False
        if stored is None:
            self._pairs.append(self._open_rest())
            pair, stored = self._pairs[-1], parts
            log.warning(f"the samples are no longer integers; going on as floats in {pair.path}")
        pair.write(snapshot, stored.data.cast("B"))
        return True

    def close(self) -> None:
        for pair in self._pairs:
            pair.close()
