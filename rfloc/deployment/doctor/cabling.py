"""Checks of how this host's APs are tied together: their links, their times and their phases."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

from rfloc.base.text import some
from rfloc.base.units import NS_PER_S
from rfloc.deployment.doctor.finding import Finding
from rfloc.deployment.doctor.together import Together
from rfloc.radio.protocol import RealRadio
from rfloc.radio.throughput import SAFE_SHARE, epoch_rate_for, snapshot_bytes
from rfloc.radio.wiring import socket_buffer_bytes, wires_to
from rfloc.records.snapshot import Snapshot
from rfloc.site.schema import Site

SAME_PPS_S = 0.005  # more than this host's reading of a radio's time can be off
SOCKET_BYTES = 1 << 25  # what UHD asks for on 10 GbE, rounded up


def check_delivery(site: Site, aps: Together) -> Iterator[Finding]:
    """By the quickest capture, so that a passing load is not held against the links."""
    real = [ap for ap in map(site.ap, aps.radios) if ap.radio.is_hardware]
    if not (real and aps.deliveries_s):
        return
    wires = {ap: wires_to(ap.radio) for ap in real}
    names = sorted({wire.name for each in wires.values() for wire in each})
    took_s, period_s = min(aps.deliveries_s), 1 / site.clock.epoch_rate_hz
    size = sum(snapshot_bytes(site, ap) for ap in real)
    detail = f"the APs' {size / 1e3:.0f} kB of an epoch arrive in {took_s * 1e3:.0f} ms"
    detail += f" over {some(names)}" * bool(names)
    if took_s > period_s:
        remedy = f"use more buses or hosts, or set {epoch_rate_for(took_s / SAFE_SHARE)}"
        detail += f", and an epoch lasts {period_s * 1e3:.0f} ms; {remedy}"
    yield Finding("warn" if took_s > period_s else "ok", "host", "link", detail)

    # Each channel has a socket, and the kernel counts about twice a packet's size against it.
    needs = [
        2 * snapshot_bytes(site, ap) // ap.antennas
        for ap in real
        if ap.radio.driver == "usrp" and any(not wire.is_usb for wire in wires[ap])
    ]
    if needs and (limit := socket_buffer_bytes()) and limit < max(needs):
        cause = f"a socket may hold only {limit // 1000} kB, so a USRP will overflow now and then"
        setting = f"echo net.core.rmem_max={SOCKET_BYTES} | sudo tee /etc/sysctl.d/60-rfloc.conf"
        remedy = f"run `{setting} && sudo sysctl --system`"
        yield Finding("warn", "host", "sockets", f"{cause}; {remedy}")


def check_phases(site: Site, aps: Together) -> Iterator[Finding]:
    fickle = [
        id
        for id, radio in aps.radios.items()
        if isinstance(radio, RealRadio) and not radio.phases_repeat and site.ap(id).antennas > 1
    ]
    if fickle and not site.beacons:
        cause = f"the phases between the antennas of {some(fickle)} may change at every start"
        remedy = "add a [[beacon]], by which each AP restores them"
        yield Finding("warn", "site", "phases", f"{cause}; {remedy}")


def compare_times(site: Site, snapshots: Mapping[str, Snapshot]) -> Iterator[Finding]:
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
