"""Check the values of a channel file's looks, and match its ids to the site's."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import folded, quoted
from rfloc.base.units import IntArray
from rfloc.files.channels.columns import Chunk, Columns
from rfloc.files.channels.layout import EXTRAS
from rfloc.files.ids import find_id
from rfloc.files.tables.rows import MAX_TIME_S
from rfloc.site.arrays import is_stripe
from rfloc.site.schema import Site

# Any carrier in kHz lies below the first, and none that radios use lies above the second.
LOWEST_HZ, HIGHEST_HZ = 1e8, 1e12
OTHER_BAND = 0.2  # of the site's carrier: further off, its default antenna spacing is in doubt

log = logging.getLogger(__name__)


class ValueChecker:
    """Give it a file's chunks in order, then call `finish`."""

    def __init__(self, columns: Columns, site: Site) -> None:
        self._path, self._site = columns.path, site
        self._first = self._looks = 0  # the present chunk's first look, and its number of looks
        self._rows = columns.shape[1]
        self._lowest_hz = min(LOWEST_HZ, site.signal.carrier_hz / 2)
        self._antennas = np.array([ap.antennas for ap in site.aps])
        self._most_antennas = np.zeros(len(site.aps), int)
        self._other_band = np.zeros(len(site.aps), bool)
        self._places = {
            kind: {folded(node.id): place for place, node in enumerate(nodes)}
            for kind, nodes in (("ue", site.ues), ("ap", site.aps))
        }

    def keyed(self, chunk: Chunk) -> Chunk:
        """Its times in seconds, and its ids as places in the site's lists."""
        self._first += self._looks
        self._looks = len(chunk["ap"])
        ues, aps = self._indices("ue", chunk["ue"]), self._indices("ap", chunk["ap"])
        time_s = chunk["time_s"]
        if time_s.dtype.kind == "M":
            time_s = (time_s - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        time_s = time_s.astype(float)
        self._refuse("time_s", time_s, ~(np.abs(time_s) < MAX_TIME_S), "give a time in seconds")
        return {"time_s": time_s, "ue": ues, "ap": aps}

    def checked(self, chunk: Chunk) -> Chunk:
        aps, response = self.keyed(chunk)["ap"], chunk["response"]
        self._refuse("response", response, np.isinf(response), "write NaN for a missing value")
        present: Any = ~np.isnan(response)
        self._check_tones(chunk["frequency_hz"].astype(float), present.any(axis=1), aps)
        self._check_antennas(present.any(axis=2), aps)
        if (noise := chunk.get("noise")) is not None:
            wrong = (noise < 0) | np.isinf(noise)
            self._refuse("noise", noise, wrong, "give a variance in the response's scale, not dB")
        for name in filter(chunk.__contains__, EXTRAS):
            values, (low, high, _) = chunk[name], EXTRAS[name]
            wrong = (values < low) | (values > high)
            self._refuse(name, values, wrong, f"it must lie from {low:g} to {high:g}")
        return chunk

    def finish(self) -> None:
        for ap, most in zip(self._site.aps, self._most_antennas.tolist(), strict=True):
            # Some of a stripe's antennas may never hear the UE.
            if most and (self._rows if is_stripe(self._site, ap) else most) < ap.antennas:
                raise self._antennas_error(ap.id, f"no look has more than {most}")
        for ap, other_band in zip(self._site.aps, self._other_band, strict=True):
            if other_band and ap.antennas > 1 and not (ap.spacing_m or ap.elements_m):
                log.warning(
                    f'{self._path}: the antennas of "{ap.id}" are taken as half a wavelength apart '
                    f"at {self._site.signal.carrier_hz / 1e9:g} GHz, far from the file's tones; "
                    "give its spacing_m, or signal.carrier_hz"
                )
                return

    def _indices(self, kind: str, ids: NDArray[Any]) -> IntArray:
        names, firsts, inverse = np.unique(ids, return_index=True, return_inverse=True)
        places = []
        for name, first in zip(names.tolist(), firsts.tolist(), strict=True):
            text = as_text(name)
            if (place := find_id(text, self._places[kind])) is None:
                nodes = self._site.ues if kind == "ue" else self._site.aps
                raise RflocError(
                    f"{self._path}: {kind}[{self._first + first}] is {quoted(text)}, and the site "
                    f"has no such {kind.upper()}; {suggest(text, (node.id for node in nodes))}"
                )
            places.append(place)
        indices: IntArray = np.array(places)[inverse]
        return indices

    def _check_tones(self, hz: NDArray[Any], present: NDArray[Any], aps: IntArray) -> None:
        hz = np.where(present, hz, np.nan)
        wrong = present & ~((hz >= self._lowest_hz) & (hz <= HIGHEST_HZ))
        remedy = "give radio frequencies in hertz, as the carrier plus each tone's offset"
        self._refuse("frequency_hz", hz, wrong, remedy)
        rising = np.sort(hz, axis=1)
        if (twice := np.argwhere(np.diff(rising, axis=1) == 0)).size:
            look, tone = twice[0]
            raise RflocError(
                f"{self._path}: frequency_hz[{self._first + look}] holds {rising[look, tone]:.10g} "
                "twice; give each tone once, and a second measurement as another look"
            )
        off = np.abs(hz / self._site.signal.carrier_hz - 1) > OTHER_BAND
        self._other_band[aps[present.any(axis=1) & (off == present).all(axis=1)]] = True

    def _check_antennas(self, present: NDArray[Any], aps: IntArray) -> None:
        counts = (present * np.arange(1, present.shape[1] + 1)).max(axis=1)
        if (over := np.flatnonzero(counts > self._antennas[aps])).size:
            found = f"response[{self._first + over[0]}] has {counts[over[0]]}"
            raise self._antennas_error(self._site.aps[aps[over[0]]].id, found)
        np.maximum.at(self._most_antennas, aps, counts)

    def _antennas_error(self, ap: str, found: str) -> RflocError:
        return RflocError(
            f'{self._path}: the site gives "{ap}" antennas = {self._site.ap(ap).antennas}, but '
            f"{found}; make them agree. The axes are (look, antenna, tone), and NaN pads what an "
            "AP lacks"
        )

    def _refuse(self, name: str, values: NDArray[Any], wrong: NDArray[Any], remedy: str) -> None:
        if wrong.any():
            look, *rest = np.argwhere(wrong)[0].tolist()
            where = ", ".join(map(str, (self._first + look, *rest)))
            value = values[look, *rest]
            raise RflocError(f"{self._path}: {name}[{where}] is {value:.10g}; {remedy}")


def as_text(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
