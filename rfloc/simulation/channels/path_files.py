"""Read the path lists that QuaDRiGa and Sionna RT export. docs/simulator.md has the layouts."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rfloc.base.errors import RflocError
from rfloc.base.units import ComplexArray, FloatArray

PATHS_VERSION = 1
MAX_BYTES = 1 << 30


@dataclass(frozen=True, eq=False)
class PathList:
    """Paths from many places to each AP. An absent path has no gain.

    Attributes:
        positions_m: Shape (place, xyz).
        links: Gains and delays in seconds by AP and then by place, of shape (antenna, path).
    """

    carrier_hz: float
    positions_m: FloatArray
    links: list[list[tuple[ComplexArray, FloatArray]]]


def read_paths(path: Path) -> PathList:
    formats = {".mat": (_load_mat, _from_quadriga), ".npz": (_load_npz, _from_sionna)}
    if path.suffix.lower() not in formats:
        raise RflocError(f"{path}: paths_file must be a .mat from QuaDRiGa or a .npz from Sionna")
    load, convert = formats[path.suffix.lower()]
    remedy = "export it as docs/simulator.md shows"
    try:
        _check_size(path, path.stat().st_size)
        arrays = load(path)
        if (version := np.asarray(arrays.get("version", 1)).item()) > PATHS_VERSION:
            raise RflocError(f"{path}: version {version:g} is newer than this rfloc; upgrade rfloc")
        return convert(arrays)
    except KeyError as error:
        raise RflocError(f"{path}: it has no variable {error}; {remedy}") from None
    except OSError as error:
        raise RflocError(f"{path}: {error.strerror or error}; check paths_file") from None
    except RflocError:
        raise
    except Exception as error:  # on a damaged file, zipfile and SciPy raise nearly anything
        raise RflocError(f"{path}: not a list of paths ({error}); {remedy}") from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise RflocError(f"{path}: over the limit of {MAX_BYTES >> 30} GiB; export fewer places")


def _load_npz(path: Path) -> Mapping[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _load_mat(path: Path) -> Mapping[str, Any]:
    from scipy.io import loadmat  # slow to import, and seldom needed

    try:
        return loadmat(path)
    except NotImplementedError:
        raise RflocError(f"{path}: MATLAB's v7.3 format is not read; save with '-v7'") from None


def _from_sionna(arrays: Mapping[str, Any]) -> PathList:
    """The APs are Sionna's receivers, and each place is a transmitter."""
    gains, delays_s = np.asarray(arrays["a"], complex), np.asarray(arrays["tau"], float)
    if gains.ndim != 6 or delays_s.ndim not in (3, 5):
        raise ValueError(f"a has {gains.ndim} axes and tau {delays_s.ndim}, not 6 and 3 or 5")
    if delays_s.ndim == 3:  # a synthetic array has one delay for all antennas
        delays_s = delays_s[:, None, :, None]
    delays_s = np.broadcast_to(delays_s, gains.shape[:5])
    positions_m = np.asarray(arrays["tx_m"], float).reshape(gains.shape[2], 3)
    links = [
        [(gains[ap, :, at, 0, :, 0], delays_s[ap, :, at, 0]) for at in range(len(positions_m))]
        for ap in range(len(gains))
    ]
    return PathList(float(arrays["carrier_hz"].item()), positions_m, links)


def _from_quadriga(arrays: Mapping[str, Any]) -> PathList:
    """The APs are QuaDRiGa's transmitters, and each snapshot of each receiver is a place."""
    coeff, delay, rx_position = arrays["coeff"], arrays["delay"], arrays["rx_position"]
    if any(cells.dtype != object or cells.ndim != 2 for cells in (coeff, delay, rx_position)):
        raise ValueError("coeff, delay and rx_position must be cell arrays of receivers by APs")
    tracks_m = [np.asarray(track, float).reshape(3, -1).T for track in rx_position[:, 0]]
    links = [
        [
            link
            for rx, track_m in enumerate(tracks_m)
            for link in _snapshots(coeff[rx, ap], delay[rx, ap], len(track_m))
        ]
        for ap in range(coeff.shape[1])
    ]
    return PathList(float(arrays["center_frequency"].item()), np.vstack(tracks_m), links)


def _snapshots(coeff: Any, delay: Any, count: int) -> list[tuple[ComplexArray, FloatArray]]:
    """Split the axes (rx antenna, tx antenna, path, snapshot), of which MATLAB drops last 1s."""
    gains = np.asarray(coeff, complex).reshape(coeff.shape + (1,) * (4 - coeff.ndim))
    if gains.shape[3] != count:
        raise ValueError(f"coeff has {gains.shape[3]} snapshots but rx_position has {count}")
    shape = gains.shape if delay.size == gains.size else gains.shape[2:]
    delays_s = np.broadcast_to(np.asarray(delay, float).reshape(shape), gains.shape)
    return [(gains[0, :, :, at], delays_s[0, :, :, at]) for at in range(count)]
