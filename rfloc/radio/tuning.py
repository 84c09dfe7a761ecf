"""What a site asks of one real radio, and the words for refusing it.

Every refusal ends with the nearest setting that works, written as it goes into the site file.
"""

import math
from dataclasses import dataclass
from typing import Literal

from rfloc.base.errors import RflocError
from rfloc.site.link_budget import DEFAULT_BACK_OFF_DB
from rfloc.site.radio import RadioSettings
from rfloc.site.schema import Ap, Node, Signal, Site

Direction = Literal["rx", "tx"]

OCCUPANCY = 25 / 32  # of the sample rate: what the radios' own filters pass without droop
FEWEST_SUBCARRIERS = 64


@dataclass(frozen=True)
class Span:
    """The values that a device offers for one setting."""

    low: float
    high: float
    step: float = 0.0

    def nearest(self, value: float) -> float:
        if self.step:
            value = self.high - round((self.high - value) / self.step) * self.step
        return min(max(value, self.low), self.high)

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Tuning:
    """One node's demands.

    Attributes:
        rx, tx: The device's channels that receive, in antenna order, and that transmit.
        timed: Whether the radio counts samples together with others.
    """

    site: Site
    node: Node
    rx: tuple[int, ...]
    tx: tuple[int, ...]
    timed: bool

    @property
    def name(self) -> str:
        """The node, as messages call it."""
        return f'{self.node.role} "{self.node.id}"'

    @property
    def settings(self) -> RadioSettings:
        return self.node.radio

    @property
    def signal(self) -> Signal:
        return self.site.signal

    @property
    def top_channel(self) -> int:
        return max(self.rx + self.tx)

    def refuse(self, cause: str, remedy: str) -> RflocError:
        return RflocError(f"{self.name}: {cause}; {remedy}")

    def check_channels(self, device: str, count: int, why: str = "", remedy: str = "") -> None:
        if self.top_channel < count:
            return
        change = f"antennas = {count}" if len(self.rx) > count else "radio.channels below that"
        raise self.refuse(
            f"{device} has {count} channel{'s' * (count != 1)}, numbered from 0, and the site "
            f"needs channel {self.top_channel}{why and ': '}{why}",
            f"{remedy}set {change}",
        )

    def check_carrier(self, device: str, span: Span, remedy: str = "") -> None:
        if (carrier_hz := self.signal.carrier_hz) not in span:
            raise self.refuse(
                f"{device} tunes from {span.low / 1e6:g} to {span.high / 1e6:g} MHz, not to "
                f"{carrier_hz / 1e6:g}",
                f"{remedy}set signal.carrier_hz = {mega(span.nearest(carrier_hz))}",
            )

    def check_retune(self, carrier_hz: float, span: Span) -> None:
        if carrier_hz not in span:
            raise self.refuse(
                f"its radio tunes from {span.low / 1e6:g} to {span.high / 1e6:g} MHz, not to "
                f"{carrier_hz / 1e6:g}",
                "give a range within that",
            )

    def check_rate(self, device: str, span: Span, remedy: str = "") -> None:
        if (rate_hz := self.signal.sample_rate_hz) in span:
            return
        limit = "at most" if rate_hz > span.high else "at least"
        whole = math.floor if rate_hz > span.high else math.ceil
        spacing_hz = self.signal.subcarrier_spacing_hz
        nearest_hz = whole(span.nearest(rate_hz) / spacing_hz) * spacing_hz
        raise self.refuse(
            f"{device} allows {span.nearest(rate_hz) / 1e6:g} MS/s {limit}, not {rate_hz / 1e6:g}",
            remedy + self.rate_remedy(nearest_hz),
        )

    def subcarriers_at(self, rate_hz: float) -> int:
        """As many of the site's as fit into another rate."""
        fit = int(OCCUPANCY * rate_hz / self.signal.subcarrier_spacing_hz) // 2 * 2
        return min(fit, self.signal.subcarriers)

    def rate_remedy(self, rate_hz: float) -> str:
        fit = self.subcarriers_at(rate_hz)
        remedy = f"set signal.sample_rate_hz = {mega(rate_hz)}"
        if fit < FEWEST_SUBCARRIERS:
            return f"{remedy}, and lower signal.subcarrier_spacing_hz until the subcarriers fit"
        if fit < self.signal.subcarriers:
            return f"{remedy} and signal.subcarriers = {fit}"
        return remedy

    def check_bandwidth(self, device: str, widest_hz: float, remedy: str = "") -> None:
        if self.signal.bandwidth_hz > widest_hz:
            fit = int(widest_hz / self.signal.subcarrier_spacing_hz) // 2 * 2
            raise self.refuse(
                f"{device} passes {widest_hz / 1e6:g} MHz, not {self.signal.bandwidth_hz / 1e6:g}",
                f"{remedy}set signal.subcarriers = {fit}",
            )

    def gain_db(self, direction: Direction, device: str, span: Span) -> float:
        """The site's gain, or else the default, on one of the device's steps."""
        asked_db = self.settings.rx_gain_db if direction == "rx" else self.settings.tx_gain_db
        if asked_db is None:
            return span.nearest(span.high - DEFAULT_BACK_OFF_DB[direction])
        if asked_db not in span:
            raise self.refuse(
                f"{device} has {direction.upper()} gains from {span.low:g} to {span.high:g} dB, "
                f"not {asked_db:g}",
                f"set radio.{direction}_gain_db = {span.nearest(asked_db):g}",
            )
        return span.nearest(asked_db)

    def check_kept(self, setting: str, asked: float | str, read: float | str, slack: float) -> None:
        """Both vendors' libraries accept some settings in silence, and then ignore them."""
        if not agree(asked, read, slack):
            raise self.refuse(
                f"the radio was given {setting} = {asked} but reads back {read}",
                "power-cycle it, and if that does not help, install its maker's latest firmware",
            )


def tuning_of(site: Site, node_id: str) -> Tuning:
    node, mode = site.node(node_id), site.clock.mode
    channels = node.radio.channels or tuple(range(antennas_of(node)))
    is_ap = isinstance(node, Ap)
    return Tuning(
        site=site,
        node=node,
        rx=channels if is_ap else (),
        tx=() if is_ap else channels,
        timed=mode == "shared" or (mode == "aps" and is_ap),
    )


def antennas_of(node: Node) -> int:
    return node.antennas if isinstance(node, Ap) else 1


def agree(asked: float | str, read: float | str, slack: float) -> bool:
    if isinstance(asked, str) or isinstance(read, str):
        return asked == read
    return abs(asked - read) <= slack


def mega(value_hz: float) -> str:
    """A frequency as TOML and UHD read it, and as people write it."""
    return f"{value_hz / 1e6:.10g}e6"
