"""Work out each node's gain from what the APs heard, and from the link budget where they did not.

A transmitter is taken to run at the site's gain, and a UE to stand in the middle of the area.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence

from rfloc.deployment.doctor.finding import Finding
from rfloc.deployment.doctor.listening import Hearing
from rfloc.radio.tuning import Span, tuning_of
from rfloc.site import link_budget
from rfloc.site.schema import Ap, Beacon, Node, Site, Transmitter
from rfloc.site.section import Point

WANTED_SNR_DB = 15.0  # on each subcarrier: a person in the way then leaves a link heard
THIN_SNR_DB = 5.0
UNHEARD_SNR_DB = -3.0  # an AP hears any burst that is stronger
UE_APS = 4  # that have to hear a UE for a fix
WORTH_DB = 3.0  # a smaller change is within what fading moves
LOUDEST_DBFS = -12.0  # a burst's RMS, with room for its peaks and for the antennas' gain
NEAREST_M = 1.0
LOWEST_FLOOR_DBFS = -66.0  # below it, a 12-bit converter adds over 1 dB of noise
GOOD_FLOOR_DBFS = -56.0
CLIPPED_STEP_DB = 10.0  # at least, as clipping hides how loud a signal is
LARGEST_STEP_DB = 30.0  # likewise at most, when the converter hides the noise


def advise_gains(
    site: Site, hearings: Sequence[Hearing], rx_gains: Mapping[str, Span]
) -> Iterator[Finding]:
    """Each AP's level, then each real transmitter's gain. `rx_gains` has the real APs' ranges."""
    real = [tx for tx in site.transmitters if tx.radio.is_hardware]
    powers_dbm = {tx: link_budget.burst_dbm(site.signal, tx.radio) for tx in real}
    able = [hearing for hearing in hearings if hearing.ap.id in rx_gains and not hearing.is_blind]
    advice = []
    for tx in real:
        if weakest := _weakest(site, tx, able):
            finding, raised_db = _transmitter(site, tx, *weakest)
            advice.append(finding)
            powers_dbm[tx] += raised_db
    for hearing in hearings:
        yield _level(site, hearing, rx_gains.get(hearing.ap.id), powers_dbm)
    yield from advice


def _weakest(site: Site, tx: Transmitter, able: Sequence[Hearing]) -> tuple[Hearing, float] | None:
    """Of the APs that need this transmitter, the one that gets least, and how much."""
    power_dbm = link_budget.burst_dbm(site.signal, tx.radio)
    expected_db = {
        each.ap.id: _snr_db(
            site, each.ap, power_dbm, math.dist(_place(site, tx), each.ap.position_m)
        )
        for each in able
    }
    heard_db = {each.ap.id: each.snr_db[tx.id] for each in able if tx.id in each.snr_db}
    if heard_db:
        off_db = statistics.median(heard_db[id] - expected_db[id] for id in heard_db)
        expected_db = {id: min(db + off_db, UNHEARD_SNR_DB) for id, db in expected_db.items()}
    snr_db = expected_db | heard_db
    ranked = sorted(able, key=lambda each: -snr_db[each.ap.id])
    if isinstance(tx, Beacon):
        needed = [each for each in ranked if _nearest_beacon(site, each.ap) == tx]
    elif heard_db or not any(ue.id in each.snr_db for each in able for ue in site.ues):
        needed = ranked[:UE_APS]
    else:  # another UE is heard, so this one is simply off
        needed = []
    if not needed or (not heard_db and snr_db[needed[-1].ap.id] > WANTED_SNR_DB - WORTH_DB):
        return None  # whatever keeps it from being heard, it is not its gain
    return needed[-1], snr_db[needed[-1].ap.id]


def _transmitter(
    site: Site, tx: Transmitter, hearing: Hearing, snr_db: float
) -> tuple[Finding, float]:
    """The finding, and by how much it raises the gain."""
    gain_db = link_budget.tx_gain_db(site.signal, tx.radio)
    output = link_budget.output_of(site.signal, tx.radio)
    better_db = min(math.ceil(gain_db + WANTED_SNR_DB - snr_db), output.highest_gain_db)
    cause = f"{hearing.ap.id} hears it at {snr_db:z.0f} dB"
    if tx.id not in hearing.snr_db:
        cause = f"{hearing.ap.id} does not hear it, and would get about {snr_db:z.0f} dB"
    if snr_db < WANTED_SNR_DB - WORTH_DB and better_db > gain_db:
        remedy = f"{_setting(tx, 'tx', better_db)}, which sends {output.words(better_db)}"
        detail = f"{cause} of the {WANTED_SNR_DB:g} wanted; {remedy}"
        return Finding("warn", tx.id, "gain", detail), better_db - gain_db
    if snr_db < THIN_SNR_DB:
        remedy = "check both antennas, and bring the two closer or into each other's sight"
        return Finding("warn", tx.id, "gain", f"{cause} at its highest gain; {remedy}"), 0.0
    detail = f"{gain_db:g} dB, which sends {output.words(gain_db)}, is enough: {cause}"
    return Finding("ok", tx.id, "gain", detail), 0.0


def _level(
    site: Site, hearing: Hearing, gains: Span | None, powers_dbm: Mapping[Transmitter, float]
) -> Finding:
    ap, loudest_dbfs = hearing.ap, max(hearing.levels_dbfs)
    level = f"{loudest_dbfs:z.0f} dBFS at the loudest"
    if gains is None:
        if hearing.clipped:
            detail = "the converter clips; raise simulation.full_scale_dbm"
            return Finding("FAIL", ap.id, "level", detail)
        return Finding("ok", ap.id, "level", level)
    # The receiver's noise is a known power, and so tells what any other would measure.
    floor_dbfs = hearing.band.floor_dbfs if hearing.band.is_known else -math.inf
    near = {
        tx.id: floor_dbfs + _snr_db(site, ap, power_dbm, _closest_m(tx, ap))
        for tx, power_dbm in powers_dbm.items()
    }
    room_db = LOUDEST_DBFS - max([loudest_dbfs, *near.values()])
    if hearing.clipped:
        cause, change_db = "the converter clips", min(room_db, -CLIPPED_STEP_DB)
    elif room_db < -WORTH_DB:
        cause, change_db = f"{level}, which is close to clipping", room_db
        if max(near.values(), default=-math.inf) > loudest_dbfs:
            cause = f"{max(near, key=near.__getitem__)} will clip it from close by"
    elif hearing.band.is_known and floor_dbfs < LOWEST_FLOOR_DBFS and room_db > WORTH_DB:
        cause = "its noise is lost in the converter's steps"
        change_db = min(room_db, GOOD_FLOOR_DBFS - floor_dbfs, LARGEST_STEP_DB)
    else:
        return Finding("ok", ap.id, "level", level)
    gain_db = tuning_of(site, ap.id).gain_db("rx", "it", gains)
    remedy = _setting(ap, "rx", better_db := gains.nearest(math.floor(gain_db + change_db)))
    if better_db == gain_db:
        remedy = "check its antennas" if change_db > 0 else "fit an attenuator to each antenna"
    return Finding("FAIL" if hearing.clipped else "warn", ap.id, "level", f"{cause}; {remedy}")


def _setting(node: Node, direction: str, gain_db: float) -> str:
    return f'for {node.role} "{node.id}", set radio.{direction}_gain_db = {gain_db:g}'


def _snr_db(site: Site, ap: Ap, power_dbm: float, distance_m: float) -> float:
    distance_m = max(distance_m, NEAREST_M)
    return link_budget.free_space_snr_db(site.signal, power_dbm, distance_m, ap.radio.driver)


def _place(site: Site, tx: Transmitter) -> Point:
    if isinstance(tx, Beacon):
        return tx.position_m
    return sum(site.area.x_m) / 2, sum(site.area.y_m) / 2, sum(tx.heights_m) / 2


def _closest_m(tx: Transmitter, ap: Ap) -> float:
    if isinstance(tx, Beacon):
        return math.dist(tx.position_m, ap.position_m)
    (low_m, high_m), z_m = tx.heights_m, ap.position_m[2]
    return max(low_m - z_m, z_m - high_m, 0.0)


def _nearest_beacon(site: Site, ap: Ap) -> Beacon:
    return min(site.beacons, key=lambda beacon: _closest_m(beacon, ap))
