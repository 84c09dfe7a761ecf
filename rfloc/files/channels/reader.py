"""Read a channel file as epochs in time order, however long it is and however it is sorted."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.files.channels.columns import Columns
from rfloc.files.channels.layout import EXTRAS
from rfloc.files.channels.looks import look_of
from rfloc.files.channels.npz import NpzReader
from rfloc.files.channels.values import ValueChecker, as_text
from rfloc.files.output import Closing
from rfloc.files.scratch import check_room, filling_spool, sorting_folder
from rfloc.records.link import Look, UeLooks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

MAX_LOOKS = 1000  # of one AP in one epoch
MAX_EPOCH_BYTES = 1 << 28  # as an epoch's looks are held in memory together
KEYS = "time_s", "ue", "ap"

log = logging.getLogger(__name__)


class StoredLook(NamedTuple):
    """Its AP's index, and its row of each array by name."""

    ap: int
    notes: str
    row: dict[str, Any]


class StoredEpoch(NamedTuple):
    time_s: float
    ue: int
    looks: list[StoredLook]


class ChannelFile(Closing):
    """A file's looks, all checked, and sorted on disk."""

    def __init__(self, path: str | Path, site: Site, progress: Progress = silent) -> None:
        self._path, self._site, self._progress = path, site, progress
        self._arrays = [arrays_of(site, ap) for ap in site.aps]
        self._order = {array.ap.id: number for number, array in enumerate(arrays_of(site))}
        with NpzReader(path) as file, filling_spool(path) as self._spool:
            columns = Columns(file)
            self.timing, self._count = columns.timing, columns.shape[0]
            self._row_type = _row_type(columns)
            size = self._count * self._row_type.itemsize
            check_room(f"{path}, to be sorted,", size, folder=sorting_folder())
            self._store_keys(columns)
            self._epochs = _count_epochs(self._spool, path, site, self._row_type.itemsize)
            self._store_values(columns)

    def sample(self, count: int) -> list[StoredEpoch]:
        """So many epochs at most, from all through the file."""
        keys = self._spool.execute("select distinct time_s, ue from looks order by ue, time_s")
        every = -(-self._epochs // count)
        chosen = [key for number, key in enumerate(keys) if not number % every]
        return [next(self._stored("where time_s = ? and ue = ?", key)) for key in chosen]

    def epochs(
        self, read: Callable[[StoredEpoch], StoredEpoch] = lambda epoch: epoch
    ) -> Iterator[UeLooks]:
        """By time and then in the site's order of UEs, each after `read`."""
        kept = 0
        for stored in self._progress(self._stored(), "solving epochs", self._epochs):
            epoch, usable = self.looks_of(read(stored))
            kept += usable
            if usable:
                yield epoch
        if (total := self._count) > kept:
            fault = f"{total - kept} of {total} looks have no tone with a value on each antenna"
            if not kept:
                raise RflocError(f"{self._path}: {fault}; check that response is not all NaN or 0")
            log.warning(f"{self._path}: {fault}, and are left out")

    def looks_of(self, stored: StoredEpoch) -> tuple[UeLooks, int]:
        """Also how many of its rows gave any."""
        time_s, ue, looks, usable = stored.time_s, self._site.ues[stored.ue].id, list[Look](), 0
        wavelength_m = self._site.signal.wavelength_m
        for ap, _, row in stored.looks:
            parts = [look_of(row, time_s, ue, array, wavelength_m) for array in self._arrays[ap]]
            own = [look for look in parts if look]
            # Phases are known within a look, and not from one to the next.
            looks += own if own[1:] else (look._replace(amplitude=0.0) for look in own)
            usable += bool(own)
        looks.sort(key=lambda look: self._order[look.channel.ap])
        notes = dict.fromkeys(note for look in stored.looks for note in look.notes.split())
        return UeLooks(time_s, ue, looks, self.timing, tuple(notes)), usable

    def close(self) -> None:
        self._spool.close()

    def _stored(self, where: str = "", key: tuple[Any, ...] = ()) -> Iterator[StoredEpoch]:
        rows = self._spool.execute(
            "select time_s, ue, ap, notes, numbers from looks indexed by in_order "
            f"cross join look_values on look_values.rowid = looks.rowid {where} "
            "order by time_s, ue, ap",
            key,
        )
        for (time_s, ue), found in groupby(rows, key=lambda row: row[:2]):
            looks = []
            for *_, ap, notes, data in found:
                values = np.frombuffer(data, self._row_type)[0]
                row = {name: values[name] for name in self._row_type.names or ()}
                looks.append(StoredLook(ap, notes, row))
            yield StoredEpoch(time_s, ue, looks)

    def _store_keys(self, columns: Columns) -> None:
        """These alone show whether the file is within its limits, and take little room."""
        self._spool.execute("create table looks (time_s, ue, ap)")
        for chunk in map(ValueChecker(columns, self._site).keyed, columns.chunks(KEYS)):
            keys = [*zip(*(chunk[name].tolist() for name in KEYS), strict=True)]
            (time_s, _, ap), most = Counter(keys).most_common(1)[0]  # so as not to store millions
            _check_looks(self._path, self._site.aps[ap].id, time_s, most)
            self._spool.executemany("insert into looks values (?, ?, ?)", keys)
        self._spool.execute("create index in_order on looks (time_s, ue, ap)")

    def _store_values(self, columns: Columns) -> None:
        self._spool.execute("create table look_values (notes, numbers)")
        checker = ValueChecker(columns, self._site)
        for chunk in map(checker.checked, self._progress(columns.chunks(), "reading channels")):
            rows = np.empty(len(chunk["ap"]), self._row_type)
            for name in self._row_type.names or ():
                rows[name] = chunk[name]
            notes = map(as_text, chunk["notes"].tolist()) if "notes" in chunk else [""] * len(rows)
            values = zip(notes, (row.tobytes() for row in rows), strict=True)
            self._spool.executemany("insert into look_values values (?, ?)", values)
        checker.finish()


def _row_type(columns: Columns) -> np.dtype[Any]:
    """Of the bytes that hold one look's numbers."""
    _, antennas, tones = columns.shape
    fields: list[tuple[Any, ...]] = [("response", "c16", (antennas, tones))]
    fields += [
        (name, "f8", (tones,)) for name in ("frequency_hz", "noise") if name in columns.names
    ]
    return np.dtype(fields + [(name, "f8") for name in EXTRAS if name in columns.names])


def _check_looks(path: str | Path, ap: str, time_s: float, looks: int) -> None:
    if looks > MAX_LOOKS:
        raise RflocError(
            f'{path}: "{ap}" has at least {looks} looks at time_s = {time_s!r}, over the limit of '
            f"{MAX_LOOKS}; give each epoch its own time, as float64"
        )


def _count_epochs(spool: sqlite3.Connection, path: str | Path, site: Site, look_bytes: int) -> int:
    """Also checks that the times cut the looks into epochs of a likely size."""
    links = "select time_s, ue, ap, count(*) as looks from looks group by time_s, ue, ap"
    time_s, ap, most = spool.execute(f"select time_s, ap, max(looks) from ({links})").fetchone()
    _check_looks(path, site.aps[ap].id, time_s, most)
    by_epoch = "select count(distinct ap) as aps, count(*) as own from looks group by time_s, ue"
    query = f"select count(*), max(aps), max(own) from ({by_epoch})"
    epochs, most_aps, most = spool.execute(query).fetchone()
    if most * look_bytes > MAX_EPOCH_BYTES:
        raise RflocError(
            f"{path}: an epoch has {most} looks of {look_bytes / 1e6:.3g} MB, over the limit of "
            f"{MAX_EPOCH_BYTES / 1e6:.0f} MB; give each epoch its own time, or average tones"
        )
    if most_aps == 1 and spool.execute("select min(ap) < max(ap) from looks").fetchone()[0]:
        log.warning(f"{path}: no two APs share a time; give all looks of an epoch the same time_s")
    return int(epochs)
