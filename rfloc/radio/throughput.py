"""Whether a radio's link to its host, and its buffers, can carry what the site asks of it.

A Pluto stores a whole snapshot, and only has to deliver it before the next. A USRP stores a
fraction of one, so its link must nearly keep up with its converters.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from rfloc.radio.tuning import FEWEST_SUBCARRIERS, Tuning
from rfloc.radio.wiring import ADDRESS_KEYS, Wire, wires_to
from rfloc.site.schema import Ap, Signal, Site
from rfloc.site.usrp_models import B210, B210_RATE_HZ, X410, UsrpModel, likely_model, named_model
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.schedule import schedule_of, snapshot_samples

SAMPLE_BYTES = 4
SETTLE_S = 20e-6  # dropped from a USRP's capture: a B2xx switches its front end on for each
QUEUED_NS = 80_000_000  # of a series, a USRP has its commands so long ahead. It holds 32.
MARGIN_S = 10e-6  # of zeros round a burst, for a USRP's amplifier to switch and filters to empty

PLUTO_BYTES_PER_S = {"USB": 30e6, "Ethernet": 80e6}  # as the makers state them
PLUTO_BUS_BYTES_PER_S = 45e6  # what USB 2 leaves for samples
PLUTO_REQUEST_S = 0.002
SAFE_SHARE = 2 / 3  # of a Pluto's stated rate: what users report, and so what a remedy counts on

B210_BYTES_PER_S = {2: 53.248e6, 3: 500e6}  # by USB generation, as UHD has them
USB2_BITS_PER_S = 480e6
ETHERNET_SHARE = 0.94  # that is left for samples, even without jumbo frames
FIRST_PORT = "192.168.10.2"  # as shipped. The FPGA image HG runs that port at 1 Gbit/s.
HUNDRED_GIGABIT_IMAGES = ("UC_200", "CG_400")  # an X410's


class Connection(NamedTuple):
    """The USB or Ethernet between a radio and its host.

    Attributes:
        bytes_per_s: Of each of the `lanes`; the slowest counts, as channels are dealt out evenly.
        upgrade: How to get more, if there is a way.
    """

    name: str
    bytes_per_s: float
    lanes: int
    upgrade: str


def snapshot_bytes(site: Site, ap: Ap) -> int:
    return snapshot_samples(site) * ap.antennas * SAMPLE_BYTES


def queued_captures(period_ns: float) -> int:
    return math.ceil(QUEUED_NS / period_ns)


def check_pluto_link(tuning: Tuning) -> None:
    """Refuse an AP that cannot deliver each snapshot before the next, or in time for its fix."""
    site, ap = tuning.site, tuning.node
    if not isinstance(ap, Ap) or ap.radio.address == "local:":
        return
    wires, size = wires_to(ap.radio), snapshot_bytes(site, ap)
    kind = "Ethernet" if wires and not wires[0].is_usb else "USB"
    carry_s = size / PLUTO_BYTES_PER_S[kind]
    what, other = f"its snapshot of {size / 1e3:.0f} kB takes", ""
    if len(sharing := _sharing(tuning, wires[0]) if wires and kind == "USB" else []) > 1:
        total = sum(snapshot_bytes(site, each) for each in sharing)
        carry_s = max(carry_s, total / PLUTO_BUS_BYTES_PER_S)
        what = f"the snapshots of the {len(sharing)} Plutos on {wires[0].name} take"
        other = "spread them over more buses or hosts, or "
    fixed_s = PLUTO_REQUEST_S + snapshot_samples(site) / site.signal.sample_rate_hz
    safe_s, changes = fixed_s + carry_s / SAFE_SHARE, {}
    if (need_s := fixed_s + carry_s) > (period_s := 1 / site.clock.epoch_rate_hz):
        changes[f"an epoch lasts {period_s * 1e3:.0f} ms"] = epoch_rate_for(safe_s)
    if need_s > (deadline_s := site.network.deadline_s):
        changes[f"the CPU node waits {deadline_s * 1e3:.0f} ms"] = (
            f"network.deadline_s = {math.ceil(safe_s * 20) / 20:g}"
        )
    if changes:
        raise tuning.refuse(
            f"{what} {need_s * 1e3:.0f} ms over {kind}, and {' and '.join(changes)}",
            f"{other}set {' and '.join(changes.values())}",
        )


def epoch_rate_for(need_s: float) -> str:
    """The setting, in round figures, for epochs that last at least so long."""
    rate_hz = math.floor(1 / need_s) or math.floor(100 / need_s) / 100
    return f"clock.epoch_rate_hz = {rate_hz:g}"


def check_usrp_link(tuning: Tuning, found: Mapping[str, str] | None = None) -> None:
    """Refuse a USRP that would overflow or run dry.

    Args:
        found: What the unit said of itself when it was looked up. Without it, neither the unit nor
            this host is known, and each gets the benefit of the doubt.
    """
    arguments, signal = tuning.settings.arguments | dict(found or {}), tuning.signal
    channels = len(tuning.rx) or 1
    model = likely_model(arguments, signal.sample_rate_hz, channels)
    too_fast = model is B210 and channels * signal.sample_rate_hz > B210_RATE_HZ
    if too_fast or channels > model.channels or (found is not None and not named_model(arguments)):
        return  # the unit's own limits say more
    wires = [] if found is None else wires_to(tuning.settings)
    link = _usb(tuning, wires) if model is B210 else _ethernet(tuning, model, arguments, wires)
    if _fits(tuning, signal, model, link):
        _check_rate(tuning, link)
        return
    if not tuning.rx:
        cause, held = f"its bursts are {_sent_bytes_per_s(tuning, signal) * 8e-9:.2g} Gbit/s", ""
    else:
        cause = (
            f"{channels} channel{'s' * (channels > 1)} at {signal.sample_rate_hz / 1e6:g} MS/s "
            f"make{'s' * (channels == 1)} "
            f"{channels * signal.sample_rate_hz * SAMPLE_BYTES * 8e-9:.1f} Gbit/s"
        )
        held = (
            f", while a USRP {model.name} buffers only {model.rx_buffer} of a snapshot's "
            f"{snapshot_samples(tuning.site)} samples"
        )
    remedies = [link.upgrade, _slower(tuning, model, link)]
    raise tuning.refuse(
        f"{cause}, and {link.name} carries {link.bytes_per_s * 8e-9:.2g}{held}",
        ", or ".join(filter(None, remedies)) or "lower signal.capacity",
    )


def _check_rate(tuning: Tuning, link: Connection) -> None:
    """A capture must have left the radio when the next begins."""
    if not tuning.rx:
        return
    site, rate_hz = tuning.site, min(tuning.signal.sample_rate_hz, _drained_hz(tuning, link))
    need_s = snapshot_samples(site) / rate_hz + SETTLE_S
    if need_s > (period_s := 1 / site.clock.epoch_rate_hz):
        raise tuning.refuse(
            f"a snapshot takes {need_s * 1e3:.1f} ms to capture and carry, and an epoch lasts "
            f"{period_s * 1e3:.1f} ms",
            f"set {epoch_rate_for(need_s)}",
        )


def _drained_hz(tuning: Tuning, link: Connection) -> float:
    """The samples of each channel that the link carries in a second."""
    return link.bytes_per_s / SAMPLE_BYTES / math.ceil(len(tuning.rx) / link.lanes)


def _usb(tuning: Tuning, wires: Sequence[Wire]) -> Connection:
    if not wires:
        return Connection("USB 3", B210_BYTES_PER_S[3], 1, "")
    generation = 2 if wires[0].bits_per_s <= USB2_BITS_PER_S else 3
    units = max(len(_sharing(tuning, wires[0])), 1) if tuning.rx else 1
    name = f"its share of {wires[0].name}" if units > 1 else f"its USB {generation} port"
    upgrade = "give it a USB 3 port" + " on a bus of its own" * (units > 1)
    return Connection(name, B210_BYTES_PER_S[generation] / units, 1, upgrade)


def _ethernet(
    tuning: Tuning, model: UsrpModel, arguments: Mapping[str, str], wires: Sequence[Wire]
) -> Connection:
    hosts = [arguments[key] for key in ADDRESS_KEYS if key in arguments]
    image, count = arguments.get("fpga", ""), max(len(hosts), 1)
    speed = 100e9 if model is X410 and image in HUNDRED_GIGABIT_IMAGES else 10e9
    name, upgrade = f"{'one' if count == 1 else 'each'} {speed / 1e9:g} GbE link", ""
    if count < min(model.links, len(tuning.rx)):
        upgrade = f"connect another 10 GbE link and put its {ADDRESS_KEYS[count]}= in radio.address"
        upgrade += " (with the FPGA image XG)" * (model is not X410)
    if image == "HG" and (count > 1 or hosts == [FIRST_PORT]):
        speed, name = 1e9, "its first SFP+ port, under the FPGA image HG,"
        upgrade = "load the FPGA image XG" + ", or use its second port" * (count == 1)
    for wire in wires:
        users = sum(other.name == wire.name for other in wires)
        users += max(len(_sharing(tuning, wire)) - 1, 0) if tuning.rx else 0
        if wire.bits_per_s / users < speed:
            speed = wire.bits_per_s / users
            name = f"{'its share of ' * (users > 1)}this host's port {wire.name}"
            upgrade = "give each of its links a 10 GbE port of its own"
    return Connection(name, ETHERNET_SHARE * speed / 8, count, upgrade)


def _sharing(tuning: Tuning, wire: Wire) -> list[Ap]:
    """The APs on a wire. A network reaches other hosts' radios too, so there `host` counts."""
    ends: dict[str, Ap] = {}
    for ap in tuning.site.aps:
        here = wire.is_usb or (ap.host is not None and ap.host == tuning.node.host)
        if here and ap.radio.driver == tuning.settings.driver:
            ends |= {found.end: ap for found in wires_to(ap.radio) if found.name == wire.name}
    return list({ap.id: ap for ap in ends.values()}.values())


def _fits(tuning: Tuning, signal: Signal, model: UsrpModel, link: Connection) -> bool:
    if not tuning.rx:
        return _sent_bytes_per_s(tuning, signal) <= link.bytes_per_s
    samples = snapshot_samples(replace(tuning.site, signal=signal))
    lasts_s = samples / signal.sample_rate_hz + SETTLE_S
    return (signal.sample_rate_hz - _drained_hz(tuning, link)) * lasts_s <= model.rx_buffer


def _sent_bytes_per_s(tuning: Tuning, signal: Signal) -> float:
    site = replace(tuning.site, signal=signal)
    burst = Numerology(signal).burst + 2 * MARGIN_S * signal.sample_rate_hz
    duty = burst / schedule_of(site, site.transmitter(tuning.node.id)).period
    return min(duty, 1) * signal.sample_rate_hz * SAMPLE_BYTES


def _slower(tuning: Tuning, model: UsrpModel, link: Connection) -> str:
    """The highest rate that fits, of those that still divide the master clock."""
    signal = tuning.signal
    while signal.fft_size % 2 == 0:
        rate_hz = signal.sample_rate_hz / 2
        if (subcarriers := tuning.subcarriers_at(rate_hz)) < FEWEST_SUBCARRIERS:
            break
        signal = replace(signal, sample_rate_hz=rate_hz, subcarriers=subcarriers)
        if _fits(tuning, signal, model, link):
            return tuning.rate_remedy(rate_hz)
    return ""
