"""The order of the checks: the site, the host, each AP, then the transmitters that none heard."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from fractions import Fraction

from rfloc.base.errors import RflocError
from rfloc.base.units import NS_PER_S
from rfloc.deployment.doctor.finding import Finding, listing
from rfloc.deployment.doctor.host import check_clock, check_keys, check_libraries
from rfloc.deployment.doctor.listening import judge, listen
from rfloc.radio.limits import check_site
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import RadioBusyError, describe
from rfloc.radio.tuning import tuning_of
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Ap, Node, Site

SAME_PPS_S = 0.005  # more than this host's reading of a radio's time can be off


def examine(site: Site, ids: Sequence[str] = ()) -> Iterator[Finding]:
    """Check these nodes, or all. A failure that would only repeat itself ends its branch."""
    chosen = {site.node(id).id for id in ids}
    nodes = [node for node in site.nodes if node.id in chosen or not chosen]
    try:
        check_site(site)
    except RflocError as error:
        yield Finding("FAIL", "site", "limits", str(error))
        return
    yield Finding("ok", "site", "limits", "nothing is beyond these kinds of radio")
    if site.clock.mode == "free" and not site.beacons:
        detail = 'in mode "free" only a beacon ties the APs\' clocks together; add a [[beacon]]'
        yield Finding("FAIL", "site", "beacon", detail)
    for driver in sorted({node.radio.driver for node in nodes if node.radio.is_hardware}):
        yield (libraries := check_libraries(driver))
        if libraries.state == "FAIL":
            nodes = [node for node in nodes if node.radio.driver != driver]
    yield check_clock(site)
    if site.network.keys:
        yield from check_keys(site.network.keys, [node.id for node in nodes], bool(chosen))

    heard: dict[str, float] = {}
    latest: dict[str, Snapshot] = {}
    for node in nodes:  # APs come first
        if node.id in heard:  # opening it would disturb it
            yield Finding("ok", node.id, "radio", f"on the air, heard at {heard[node.id]:.0f} dB")
            continue
        snapshots: list[Snapshot] = []
        yield from _try_radio(site, node, snapshots)
        if snapshots:
            yield from judge(site, node.id, snapshots, heard)
            if node.radio.is_hardware:
                latest[node.id] = snapshots[-1]
    yield from _compare_times(site, latest)


def _try_radio(site: Site, node: Node, snapshots: list[Snapshot]) -> Iterator[Finding]:
    """Opening a radio tests its limits and its locks. An AP's also adds to `snapshots`."""
    tuning = tuning_of(site, node.id)
    try:
        with closing(open_radio(site, node.id)) as radio:
            yield Finding("ok", node.id, "radio", listing(describe(radio)) or node.radio.driver)
            if isinstance(node, Ap):
                snapshots += listen(site, radio)
            radio.check()
    except RflocError as error:
        detail = str(error).removeprefix(f"{tuning.name}: ")
        yield Finding(
            "warn" if isinstance(error, RadioBusyError) else "FAIL", node.id, "radio", detail
        )
        return
    if node.radio.driver == "usrp":
        locks = "LO, 10 MHz and PPS" if tuning.timed else "LO"
        yield Finding("ok", node.id, "lock", f"{locks} locked")


def _compare_times(site: Site, snapshots: dict[str, Snapshot]) -> Iterator[Finding]:
    """Radios that count together are all equally far ahead of this host."""
    rate_hz = Fraction(site.signal.sample_rate_hz)
    ahead_s = {
        id: snapshot.counter / rate_hz - Fraction(snapshot.time_ns, NS_PER_S)
        for id, snapshot in snapshots.items()
        if snapshot.counter is not None
    }
    if len(ahead_s) < 2:
        return
    usual_s = sorted(ahead_s.values())[len(ahead_s) // 2]
    apart = {id: value - usual_s for id, value in ahead_s.items()}
    apart = {id: value for id, value in apart.items() if abs(value) > SAME_PPS_S}
    for id, value_s in apart.items():
        cause = f"its sample counter is {float(value_s) * 1e3:+.0f} ms from the other APs'"
        remedy = "give all one PPS source, and use one model at one master clock rate"
        yield Finding("FAIL", id, "time", f"{cause}; {remedy}")
    if not apart:
        yield Finding("ok", "site", "time", f"{len(ahead_s)} APs count from the same PPS edge")
