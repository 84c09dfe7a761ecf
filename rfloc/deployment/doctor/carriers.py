"""Compare the carriers in a range of frequencies that the user gives. This only receives."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.base.text import quoted
from rfloc.deployment.doctor.band import Band, wifi_channels
from rfloc.deployment.doctor.finding import Finding, fault
from rfloc.deployment.doctor.listening import listen_to_band
from rfloc.deployment.doctor.together import Together
from rfloc.radio.protocol import RealRadio
from rfloc.radio.tuning import mega
from rfloc.site.schema import Signal, Site

STEP_HZ = 5e6  # Wi-Fi's own raster. Carriers are a multiple of it apart.
MOST_CARRIERS = 24  # each takes under a second
RAISED_DB = 6.0  # over the lowest floor: something there never pauses, and passes for noise
BETTER_BY = 0.15  # of the time: more than two measurements of one carrier differ by
RANGE_HZ = (1e6, 3e11)  # that of signal.carrier_hz
_NUMBER = r"\s*(\d+\.?\d*(?:e\+?\d{1,2})?)\s*([kmg]?)(?:hz)?\s*"
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def carriers_within(text: str, signal: Signal) -> list[float]:
    """Carriers whose whole band lies within LOW:HIGH, evenly spread."""
    example = "write the lowest and the highest frequency, as in 5725MHz:5875MHz or 5.725e9:5.875e9"
    if not (found := re.fullmatch(f"{_NUMBER}(?::|-|\\.\\.){_NUMBER}", text.lower())):
        raise RflocError(f"--carriers {quoted(text)} is not a range; {example}")
    low_hz = float(found[1]) * _PREFIXES[found[2] or found[4]]
    high_hz = float(found[3]) * _PREFIXES[found[4]]
    if not RANGE_HZ[0] <= low_hz < high_hz <= RANGE_HZ[1]:
        raise RflocError(f"--carriers cannot be {low_hz:g} to {high_hz:g} Hz; {example}")
    half_hz = signal.bandwidth_hz / 2
    first = math.ceil(round((low_hz + half_hz) / STEP_HZ, 6))
    last = math.floor(round((high_hz - half_hz) / STEP_HZ, 6))
    if high_hz - low_hz < signal.bandwidth_hz:
        raise RflocError(
            f"--carriers spans {(high_hz - low_hz) / 1e6:g} MHz, and the signal is "
            f"{signal.bandwidth_hz / 1e6:g} MHz wide; give a wider range"
        )
    steps = max(round(half_hz / STEP_HZ), math.ceil((last - first) / (MOST_CARRIERS - 1)), 1)
    return [n * STEP_HZ for n in range(first, last + 1, steps)] or [(low_hz + high_hz) / 2]


def compare_carriers(
    site: Site, aps: Together, carriers_hz: Sequence[float], own: dict[str, Band]
) -> Iterator[Finding]:
    """A line for each carrier, then the choice. `own` is what was heard on the site's carrier."""
    results = {site.signal.carrier_hz: _summary(own)}
    faulty = set(aps.faults)
    for carrier_hz in carriers_hz:
        if carrier_hz not in results:
            results[carrier_hz] = _summary(_listen(site, aps, carrier_hz))
    for id in aps.faults.keys() - faulty:
        yield fault(site, id, "carriers", aps.faults[id])
    if not (known := {hz: result for hz, result in sorted(results.items()) if result}):
        yield Finding("FAIL", "site", "carriers", "no AP listened; mend the above, or name an AP")
        return
    lowest_dbfs = min(floor_dbfs for _, floor_dbfs in known.values())
    busy = {hz: 1.0 if at > lowest_dbfs + RAISED_DB else share for hz, (share, at) in known.items()}
    for carrier_hz, (_, floor_dbfs) in known.items():
        numbers = ", ".join(map(str, wifi_channels(carrier_hz, site.signal.bandwidth_hz)))
        detail = f"{carrier_hz / 1e6:g} MHz: busy {busy[carrier_hz]:.0%} of the time, "
        detail += f"noise {floor_dbfs:.0f} dBFS" + f", Wi-Fi channels {numbers}" * bool(numbers)
        yield Finding("ok", "site", "carriers", detail)
    if choices := [hz for hz in carriers_hz if hz in busy]:
        yield _choice(site.signal.carrier_hz, choices, busy)


def _choice(own_hz: float, choices_hz: list[float], busy: dict[float, float]) -> Finding:
    best_hz = min(choices_hz, key=lambda hz: (round(busy[hz], 2), abs(hz - own_hz)))
    if own_hz in busy and busy[own_hz] - busy[best_hz] < BETTER_BY:
        detail = f"none is clearly quieter than the site's {own_hz / 1e6:g} MHz"
        return Finding("ok", "site", "carriers", detail)
    remedy = f"if you may use it, set signal.carrier_hz = {mega(best_hz)} and calibrate again"
    return Finding("warn", "site", "carriers", f"{best_hz / 1e6:g} MHz is the quietest; {remedy}")


def _listen(site: Site, aps: Together, carrier_hz: float) -> dict[str, Band]:
    """Real radios are retuned, which leaves their transmitters alone. Others are opened anew."""
    if real := [id for id, radio in aps.radios.items() if isinstance(radio, RealRadio)]:
        aps.each(lambda radio: radio.retune(carrier_hz) if isinstance(radio, RealRadio) else None)
        return {id: band for id, band in listen_to_band(site, aps).items() if id in real}
    moved = replace(site, signal=replace(site.signal, carrier_hz=carrier_hz))
    with Together(moved) as others:
        others.open(aps.radios)
        return listen_to_band(moved, others)


def _summary(bands: dict[str, Band]) -> tuple[float, float] | None:
    """The busy share and the noise floor, as means over the APs."""
    if not (known := [band for band in bands.values() if band.is_known]):
        return None
    shares, floors_dbfs = ([band.busy_share for band in known], [b.floor_dbfs for b in known])
    return statistics.mean(shares), statistics.mean(floors_dbfs)
