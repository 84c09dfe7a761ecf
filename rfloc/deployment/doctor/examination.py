"""The order of the checks: the site, the host, the APs, then the transmitters that none heard."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from rfloc.base.errors import RflocError
from rfloc.deployment.doctor.cabling import check_delivery, check_phases, compare_times
from rfloc.deployment.doctor.carriers import compare_carriers
from rfloc.deployment.doctor.coherence import check_coherence
from rfloc.deployment.doctor.finding import Finding, fault, listing
from rfloc.deployment.doctor.gains import advise_gains
from rfloc.deployment.doctor.host import check_clock, check_keys, check_libraries
from rfloc.deployment.doctor.listening import capture_epochs, hear, judge, listen_to_band
from rfloc.deployment.doctor.report import Gathered
from rfloc.deployment.doctor.together import Together
from rfloc.radio.limits import check_site
from rfloc.radio.open import open_radio
from rfloc.radio.protocol import Radio, RealRadio, describe
from rfloc.radio.tuning import tuning_of
from rfloc.site.schema import Ap, Node, Site


def examine(
    site: Site,
    ids: Sequence[str] = (),
    carriers_hz: Sequence[float] = (),
    gathered: Gathered | None = None,
) -> Iterator[Finding]:
    """Check these nodes, or all. A failure that would only repeat itself ends its branch.

    Args:
        carriers_hz: Other carriers to listen on.
        gathered: Gains all that a bug report needs, as it comes to light.
    """
    gathered = gathered or Gathered()
    for finding in _examine(site, {site.node(id).id for id in ids}, carriers_hz, gathered):
        gathered.findings.append(finding)
        yield finding


def _examine(
    site: Site, chosen: set[str], carriers_hz: Sequence[float], gathered: Gathered
) -> Iterator[Finding]:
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

    heard_db: dict[str, float] = {}
    with Together(site) as aps:
        aps.open(node.id for node in nodes if isinstance(node, Ap))
        yield from _examine_aps(site, aps, carriers_hz, gathered, heard_db)
    for node in nodes:
        if node.id in heard_db:  # opening it would disturb it
            yield Finding(
                "ok", node.id, "radio", f"on the air, heard at {heard_db[node.id]:z.0f} dB"
            )
        elif not isinstance(node, Ap):
            yield from _try_transmitter(site, node, gathered)


def _examine_aps(
    site: Site,
    aps: Together,
    carriers_hz: Sequence[float],
    gathered: Gathered,
    heard_db: dict[str, float],
) -> Iterator[Finding]:
    """`heard_db` gains each transmitter's best signal-to-noise ratio."""
    for id, radio in aps.radios.items():
        gathered.hardware[id] = describe(radio)
    gathered.settings |= aps.each(_read_back)
    spans = aps.each(lambda radio: radio.rx_gains() if isinstance(radio, RealRadio) else None)
    gathered.epochs = epochs = capture_epochs(site, aps)
    bands = listen_to_band(site, aps)
    aps.each(lambda radio: radio.check())

    hearings = []
    for ap in site.aps:
        if ap.id in aps.faults:
            yield fault(site, ap.id, "radio", aps.faults[ap.id])
        elif ap.id in aps.radios:
            yield from _works(site, ap, aps.radios[ap.id])
            hearings.append(hearing := hear(site, ap, epochs, bands[ap.id]))
            yield from judge(site, hearing)
            heard_db |= {id: max(db, heard_db.get(id, db)) for id, db in hearing.snr_db.items()}
    yield from advise_gains(site, hearings, {id: span for id, span in spans.items() if span})
    yield from check_delivery(site, aps)
    yield from check_phases(site, aps)
    yield from check_coherence(site, aps)
    real = {id for id in aps.radios if site.ap(id).radio.is_hardware}
    yield from compare_times(site, {id: it[id] for it in epochs for id in it if id in real})
    if carriers_hz:
        yield from compare_carriers(site, aps, carriers_hz, bands)


def _try_transmitter(site: Site, node: Node, gathered: Gathered) -> Iterator[Finding]:
    """Opening a radio tests its limits and its locks. It stays mute."""
    try:
        with closing(open_radio(site, node.id)) as radio:
            gathered.hardware[node.id] = describe(radio)
            gathered.settings[node.id] = _read_back(radio)
            radio.check()
    except RflocError as error:
        yield fault(site, node.id, "radio", error)
    else:
        yield from _works(site, node, radio)


def _works(site: Site, node: Node, radio: Radio) -> Iterator[Finding]:
    yield Finding("ok", node.id, "radio", listing(describe(radio)) or node.radio.driver)
    if node.radio.driver == "usrp":
        locks = "LO, 10 MHz and PPS" if tuning_of(site, node.id).timed else "LO"
        yield Finding("ok", node.id, "lock", f"{locks} locked")


def _read_back(radio: Radio) -> dict[str, float | str]:
    return radio.read_back() if isinstance(radio, RealRadio) else {}
