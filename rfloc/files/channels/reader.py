"""Read a channel file as epochs in time order, however long it is and however it is sorted."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.progress import Progress, silent
from rfloc.files.channels.columns import Columns
from rfloc.files.channels.layout import EXTRAS
from rfloc.files.channels.looks import look_of
from rfloc.files.channels.npz import NpzReader
from rfloc.files.channels.values import ValueChecker, as_text
from rfloc.records.link import Look, UeLooks
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

MAX_LOOKS = 1000  # of one AP in one epoch, which are held in memory together

log = logging.getLogger(__name__)


def read_channels(path: str | Path, site: Site, progress: Progress = silent) -> Iterator[UeLooks]:
    """A file's epochs, by time and then in the site's order of UEs. It is all checked first."""
    # A nameless database keeps on disk whatever outgrows its 2 MB cache.
    with closing(sqlite3.connect("")) as spool:
        try:
            with NpzReader(path) as file:
                columns = Columns(file)
                row_type = _fill(spool, columns, site, progress)
            spool.execute("create index in_order on looks (time_s, ue, ap)")
            epochs = _count_epochs(spool, path, site)
        except sqlite3.OperationalError as error:
            raise RflocError(
                f"{path} cannot be sorted ({error}); set TMPDIR to a larger disk"
            ) from None
        rows = spool.execute("select * from looks order by time_s, ue, ap")
        names, wavelength_m, kept = row_type.names or (), site.signal.wavelength_m, 0
        arrays = [arrays_of(site, ap) for ap in site.aps]
        order = {array.ap.id: number for number, array in enumerate(arrays_of(site))}
        by_epoch = groupby(rows, key=lambda row: row[:2])
        for (time_s, place), found in progress(by_epoch, "solving epochs", epochs):
            ue, looks, notes = site.ues[place].id, list[Look](), dict[str, None]()
            for *_, ap, noted, data in found:
                values = np.frombuffer(data, row_type)[0]
                row = {name: values[name] for name in names}
                parts = [look_of(row, time_s, ue, array, wavelength_m) for array in arrays[ap]]
                own = [look for look in parts if look]
                # Phases are known within a look, and not from one to the next.
                looks += own if own[1:] else (look._replace(amplitude=0.0) for look in own)
                kept += bool(own)
                notes |= dict.fromkeys(noted.split())
            looks.sort(key=lambda look: order[look.channel.ap])
            if looks:
                yield UeLooks(time_s, ue, looks, columns.timing, tuple(notes))
    if (total := columns.shape[0]) > kept:
        message = (
            f"{path}: {total - kept} of {total} looks have no tone with a value on each antenna"
        )
        if not kept:
            raise RflocError(f"{message}; check that response is not all NaN or 0")
        log.warning(f"{message}, and are left out")


def _fill(
    spool: sqlite3.Connection, columns: Columns, site: Site, progress: Progress
) -> np.dtype[Any]:
    """Check the looks and store them. Returns the type of the bytes that hold their numbers."""
    _, antennas, tones = columns.shape
    fields: list[tuple[Any, ...]] = [("response", "c16", (antennas, tones))]
    fields += [
        (name, "f8", (tones,)) for name in ("frequency_hz", "noise") if name in columns.names
    ]
    row_type = np.dtype(fields + [(name, "f8") for name in EXTRAS if name in columns.names])
    spool.execute("create table looks (time_s, ue, ap, notes, numbers)")
    checker = ValueChecker(columns, site)
    for chunk in map(checker.checked, progress(columns.chunks(), "reading channels")):
        rows = np.empty(len(chunk["ap"]), row_type)
        for name in row_type.names or ():
            rows[name] = chunk[name]
        keys = (chunk[name].tolist() for name in ("time_s", "ue", "ap"))
        notes = map(as_text, chunk["notes"].tolist()) if "notes" in chunk else [""] * len(rows)
        values = zip(*keys, notes, (row.tobytes() for row in rows), strict=True)
        spool.executemany("insert into looks values (?, ?, ?, ?, ?)", values)
    checker.finish()
    return row_type


def _count_epochs(spool: sqlite3.Connection, path: str | Path, site: Site) -> int:
    """Also checks that the times cut the looks into epochs of a likely size."""
    links = "select time_s, ue, ap, count(*) as looks from looks group by time_s, ue, ap"
    time_s, ap, most = spool.execute(f"select time_s, ap, max(looks) from ({links})").fetchone()
    if most > MAX_LOOKS:
        raise RflocError(
            f'{path}: "{site.aps[ap].id}" has {most} looks at time_s = {time_s!r}, over the limit '
            f"of {MAX_LOOKS}; give each epoch its own time, as float64"
        )
    by_epoch = "select count(distinct ap) as aps from looks group by time_s, ue"
    epochs, most_aps = spool.execute(f"select count(*), max(aps) from ({by_epoch})").fetchone()
    if most_aps == 1 and spool.execute("select min(ap) < max(ap) from looks").fetchone()[0]:
        log.warning(f"{path}: no two APs share a time; give all looks of an epoch the same time_s")
    return int(epochs)
