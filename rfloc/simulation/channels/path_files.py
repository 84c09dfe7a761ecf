"""Read the path lists that QuaDRiGa and Sionna RT export. docs/simulator.md has the layouts.

A path is the same in both directions, so the APs may be either end of the links.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.lib import format as npy

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted, some
from rfloc.base.units import ComplexArray, FloatArray
from rfloc.files.archives import open_zip, open_zipped
from rfloc.files.channels.npz import read_header
from rfloc.simulation.channels import mat_size

PATHS_VERSION = 1
MAX_BYTES = 1 << 30
MAX_LOADED_BYTES = 2 * MAX_BYTES  # single precision is widened to double
MAX_LINKS = 4_000_000  # APs times places. Each takes 300 bytes besides its paths
SAME_AP_M = 0.5  # an end of the links that is this near to the site's APs is those APs

_FEWER = "export fewer places"
_RESPONSE_NAME = re.compile(r"^h|freq|^fr$|cfr|csi|response", re.IGNORECASE)

Arrays: TypeAlias = Mapping[str, Any]
Links: TypeAlias = list[list[tuple[ComplexArray, FloatArray]]]


@dataclass(frozen=True, eq=False)
class PathList:
    """Paths from many places to each AP. An absent path has no gain.

    Attributes:
        positions_m: Shape (place, xyz).
        links: Gains and delays in seconds by AP and then by place, of shape (antenna, path).
    """

    carrier_hz: float
    positions_m: FloatArray
    links: Links


def read_paths(path: Path, aps_m: FloatArray) -> PathList:
    """`aps_m`, of shape (AP, xyz), tells which end of the file's links is the APs."""
    formats = {".mat": (_load_mat, _from_quadriga), ".npz": (_load_npz, _from_sionna)}
    if path.suffix.lower() not in formats:
        raise RflocError(f"{path}: paths_file must be a .mat from QuaDRiGa or a .npz from Sionna")
    load, convert = formats[path.suffix.lower()]
    remedy = "export it as docs/simulator.md shows"
    arrays: Arrays = {}
    try:
        if path.stat().st_size > MAX_BYTES:
            raise RflocError(f"{path}: over the limit of {MAX_BYTES >> 30} GiB; {_FEWER}")
        arrays = load(path)
        if (version := np.asarray(arrays.get("version", 1)).item()) > PATHS_VERSION:
            raise RflocError(f"{path}: version {version:g} is newer than this rfloc; upgrade rfloc")
        return convert(arrays, aps_m)
    except KeyError as error:
        raise RflocError(
            f"{path}: it has no variable {error}. {_contents(arrays, remedy)}"
        ) from None
    except _NoPlacesError as error:
        raise RflocError(
            f"{path}: the site's APs are its {error.aps}, so the places are its {error.places}, "
            f"whose positions it lacks; save {error.variable} too, as docs/simulator.md shows"
        ) from None
    except _TooLargeError as error:
        raise RflocError(f"{path}: {error}; {_FEWER}") from None
    except OSError as error:
        raise RflocError(f"{path}: {error.strerror or error}; check paths_file") from None
    except RflocError:
        raise
    except Exception as error:  # on a damaged file, zipfile and SciPy raise nearly anything
        raise RflocError(f"{path}: not a list of paths ({error}); {remedy}") from None


class _TooLargeError(Exception):
    pass


@dataclass
class _NoPlacesError(Exception):
    aps: str
    places: str
    variable: str


def _contents(arrays: Arrays, remedy: str) -> str:
    """What a file holds instead of paths, and what to do with that."""
    described, responses = [], False
    for name, array in arrays.items():
        if name.startswith("__"):  # SciPy's notes
            continue
        cells = np.asarray(array)
        nested = cells.dtype == object and cells.size > 0
        first = np.asarray(cells.flat[0]) if nested else cells
        kind = "complex " * (first.dtype.kind == "c") + (" x ".join(map(str, first.shape)) or "1")
        described.append(f"{name} ({f'{cells.size} cells of ' * nested}{kind})")
        responses |= first.dtype.kind == "c" and bool(_RESPONSE_NAME.search(name))
    holds = f"It holds {some(described) or 'nothing'}"
    if {"response", "frequency_hz"} <= arrays.keys():
        return f"{holds}: a channel file, not paths. Give it to `rfloc solve` as it is"
    if responses and arrays.keys().isdisjoint(("coeff", "a")):
        return (
            f"{holds}: frequency responses, by the look of it, and not paths with their gains and "
            f"delays. To simulate, {remedy}. To locate from the responses, save them as a channel "
            "file for `rfloc solve` (docs/formats.md)"
        )
    return f"{holds}; {remedy}"


def _check_loaded(sizes: Iterable[int]) -> None:
    if any(total > MAX_LOADED_BYTES for total in accumulate(sizes)):
        raise _TooLargeError(f"it would take over {MAX_LOADED_BYTES >> 30} GiB of memory")


def _check_links(count: int) -> None:
    if count > MAX_LINKS:
        raise _TooLargeError(f"it has {count:,} links, over the limit of {MAX_LINKS:,}")


def _load_npz(path: Path) -> Arrays:
    with path.open("rb") as file:
        archive = open_zip(file, path)
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        sizes, arrays = [], {}
        for name, member in members.items():
            with open_zipped(archive, member) as stored:
                shape, _, dtype = read_header(stored, f"{path}: {quoted(name)}")
            used_as = np.dtype(complex if name == "a" else float)
            sizes.append(abs(math.prod(shape)) * max(dtype.itemsize, used_as.itemsize))
        _check_loaded(sizes)
        for name, member in members.items():
            with open_zipped(archive, member) as stored:
                arrays[name] = npy.read_array(stored)
        return arrays


def _load_mat(path: Path) -> Arrays:
    from scipy.io import loadmat  # slow to import, and seldom needed

    with path.open("rb") as file:
        _check_loaded(mat_size.sizes(file))
    try:
        return loadmat(path)
    except NotImplementedError:
        raise RflocError(f"{path}: MATLAB's v7.3 format is not read; save with '-v7'") from None


def _order_of(ends_m: FloatArray | None, aps_m: FloatArray) -> list[int] | None:
    """Which of these positions is each AP's, if they are the APs'."""
    if ends_m is None or len(ends_m) != len(aps_m):
        return None
    apart_m = np.linalg.norm(aps_m[:, None] - ends_m, axis=-1)
    for order in (np.arange(len(aps_m)), apart_m.argmin(axis=1)):
        if len(set(order)) == len(order) and (apart_m[range(len(order)), order] < SAME_AP_M).all():
            return [int(index) for index in order]
    return None


def _from_sionna(arrays: Arrays, aps_m: FloatArray) -> PathList:
    gains, delays_s = np.asarray(arrays["a"], complex), np.asarray(arrays["tau"], float)
    if gains.ndim != 6 or delays_s.ndim not in (3, 5):
        raise ValueError(f"a has {gains.ndim} axes and tau {delays_s.ndim}, not 6 and 3 or 5")
    _check_links(max(gains.shape[0], 1) * max(gains.shape[2], 1))
    if delays_s.ndim == 3:  # a synthetic array has one delay for all antennas
        delays_s = delays_s[:, None, :, None]
    gains, delays_s = gains[..., 0], np.broadcast_to(delays_s, gains.shape[:5])
    rx_m, tx_m = (
        np.asarray(arrays[name], float).reshape(count, 3) if name in arrays else None
        for name, count in (("rx_m", gains.shape[0]), ("tx_m", gains.shape[2]))
    )
    rx_order, tx_order = _order_of(rx_m, aps_m), _order_of(tx_m, aps_m)
    aps_send = not rx_order and bool(tx_order or (tx_m is None and rx_m is not None))
    if aps_send:
        gains, delays_s = (each.transpose(2, 3, 0, 1, 4) for each in (gains, delays_s))
    if (places_m := rx_m if aps_send else tx_m) is None:
        raise _NoPlacesError("transmitters", "receivers", "rx_m") if aps_send else KeyError("tx_m")
    links = [
        [(gains[ap, :, at, 0], delays_s[ap, :, at, 0]) for at in range(len(places_m))]
        for ap in rx_order or tx_order or range(len(gains))
    ]
    return PathList(float(arrays["carrier_hz"].item()), places_m, links)


def _from_quadriga(arrays: Arrays, aps_m: FloatArray) -> PathList:
    """Each snapshot of each node at the other end is a place."""
    coeff, delay = arrays["coeff"], arrays["delay"]
    if any(cells.dtype != object or cells.ndim != 2 for cells in (coeff, delay)):
        raise ValueError("coeff and delay must be cell arrays of receivers by transmitters")
    rx_m, tx_m = _tracks_m(arrays, "rx_position", 0), _tracks_m(arrays, "tx_position", 1)
    rx_order, tx_order = (
        _order_of(np.array([track[0] for track in tracks]) if tracks else None, aps_m)
        for tracks in (rx_m, tx_m)
    )
    aps_receive = not tx_order and bool(rx_order or (tx_m and not rx_m))
    if aps_receive:
        coeff, delay = coeff.T, delay.T
    if not (tracks_m := tx_m if aps_receive else rx_m):
        if aps_receive:
            raise _NoPlacesError("receivers", "transmitters", "tx_position")
        raise KeyError("rx_position")
    if len(tracks_m) != len(coeff):
        raise ValueError(
            f"coeff has {len(coeff)} nodes besides the APs, with {len(tracks_m)} positions"
        )
    _check_links(coeff.shape[1] * sum(map(len, tracks_m)))
    links = [
        [
            link
            for node, track_m in enumerate(tracks_m)
            for link in _snapshots(coeff[node, ap], delay[node, ap], len(track_m), aps_receive)
        ]
        for ap in tx_order or rx_order or range(coeff.shape[1])
    ]
    return PathList(float(arrays["center_frequency"].item()), np.vstack(tracks_m), links)


def _tracks_m(arrays: Arrays, name: str, axis: int) -> list[FloatArray]:
    """Each node's positions (snapshot, xyz), from each channel's cell or from the layout's."""
    if (stored := arrays.get(name)) is None:
        return []
    if stored.dtype == object:
        nodes = (
            stored.ravel()
            if stored.size == arrays["coeff"].shape[axis]
            else stored.take(0, 1 - axis)
        )
    else:
        nodes = stored.reshape(3, -1).T
    return [np.asarray(node, float).reshape(3, -1).T for node in nodes]


def _snapshots(
    coeff: Any, delay: Any, count: int, ap_receives: bool
) -> list[tuple[ComplexArray, FloatArray]]:
    """Split the axes (rx antenna, tx antenna, path, snapshot), of which MATLAB drops last 1s."""
    gains = np.asarray(coeff, complex).reshape(coeff.shape + (1,) * (4 - coeff.ndim))
    if gains.shape[3] != count:
        raise ValueError(f"coeff has {gains.shape[3]} snapshots but their positions number {count}")
    shape = gains.shape if delay.size == gains.size else gains.shape[2:]
    delays_s = np.broadcast_to(np.asarray(delay, float).reshape(shape), gains.shape)
    antennas = np.s_[:, 0] if ap_receives else np.s_[0, :]
    return [(gains[antennas][..., at], delays_s[antennas][..., at]) for at in range(count)]
