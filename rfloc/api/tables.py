"""Fixes, links and channels as columns of NumPy arrays."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rfloc.analysis.labelling import true_places_m
from rfloc.api.arguments import columns_of, each_of
from rfloc.base.arguments import expect, path_of
from rfloc.base.errors import RflocError
from rfloc.files.channels.layout import CHANNEL_EXTRAS
from rfloc.files.labels import LABELS
from rfloc.files.tables.positions import FIX_COLUMNS, read_truth
from rfloc.records.channel import Channel
from rfloc.records.fix import Fix
from rfloc.records.link import LinkEstimate
from rfloc.site.schema import Site

Table: TypeAlias = dict[str, NDArray[Any]]

_REMEDY = "give what rfloc.replay, rfloc.solve, rfloc.read_links or rfloc.read_channels yields"


def as_table(
    items: Iterable[Fix] | Iterable[LinkEstimate] | Iterable[Channel],
    *,
    site: Site | None = None,
    truth: str | Path | None = None,
    columns: Iterable[str] = (),
) -> Table:
    """One array for each column, with NaN for what is unknown. Without items, there is no column.

    Fixes and links have the columns of their CSV tables. Channels have the arrays of a channel
    file, except that each response's delays still count from its `origin_s`. With the
    `site` and the path of its `truth`, each row also has its true position.
    """
    choices = columns_of(columns)
    truth = None if truth is None else path_of("truth", truth)
    if site is not None or truth:
        expect("site", site, (Site,), "with truth, give site= what rfloc.load_site returns")
    rows = read_truth(truth, site, choices, fill_heights=False) if truth else None
    given: Iterable[Any] = items
    table = _columns(list(each_of("items", given, (Fix, LinkEstimate, Channel), _REMEDY)))
    if site and rows and table:
        places_m = true_places_m(site, rows, table["time_s"].tolist(), table["ue"].tolist())
        table |= dict(zip(LABELS, places_m.T, strict=True))
    return table


def _columns(listed: Sequence[Any]) -> Table:
    if len(kinds := {type(item).__name__ for item in listed}) > 1:
        raise RflocError(f"items mixes {' and '.join(sorted(kinds))}; give one kind at a time")
    if not listed:
        return {}
    if isinstance(listed[0], Channel):
        return _channel_table(listed)
    if isinstance(listed[0], Fix):
        return table_of(FIX_COLUMNS, map(_fix_row, listed))
    return table_of(LinkEstimate._fields, listed)


def table_of(names: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def _fix_row(fix: Fix) -> Sequence[object]:
    (xx, xy), (_, yy) = fix.covariance_m2
    return (
        *(fix.time_s, fix.ue, fix.x_m, fix.y_m, fix.z_m, xx, xy, yy),
        *(fix.velocity_m_per_s or (math.nan, math.nan)),
        *(" ".join(fix.aps), " ".join(fix.notes)),
        math.nan if fix.z_variance_m2 is None else fix.z_variance_m2,
    )


def _channel_table(channels: Sequence[Channel]) -> Table:
    table = table_of(
        ("time_s", "ue", "ap", *CHANNEL_EXTRAS),
        ((c.time_s, c.tx, c.ap, *(getattr(c, name) for name in CHANNEL_EXTRAS)) for c in channels),
    )
    shape = len(channels), *np.max([channel.response.shape for channel in channels], axis=0)
    response = np.full(shape, np.nan, np.complex64)
    frequency_hz, noise = np.full((2, shape[0], shape[2]), np.nan)
    for look, channel in enumerate(channels):
        antennas, tones = channel.response.shape
        response[look, :antennas, :tones] = channel.response
        frequency_hz[look, :tones] = channel.frequency_hz
        noise[look, :tones] = np.nan if channel.noise is None else channel.noise
    return table | {"response": response, "frequency_hz": frequency_hz, "noise": noise}
