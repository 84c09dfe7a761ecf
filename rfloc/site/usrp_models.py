"""What each USRP model holds and carries, from the FPGA sources and the manual of UHD 4.6."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass


@dataclass(frozen=True)
class UsrpModel:
    """Attributes:
    family, products: The values of `type` and `product` by which UHD knows it.
    master_clocks_hz: Those that are multiples of 120 kHz. A B210 makes any.
    links: How many 10 GbE links it can use at once, or 0 for USB.
    rx_buffer: Samples of each channel that it holds while its link is behind.
    highest_tx_gain_db: With the daughterboard that reaches 6 GHz.
    tone_dbm: What a full-scale tone typically gives at that gain and 5.8 GHz.
    strongest_dbm: The same at the carrier that gives most, were the amplifier not to compress.
    """

    name: str
    family: str
    products: tuple[str, ...]
    channels: int
    master_clocks_hz: tuple[float, ...]
    links: int
    rx_buffer: int
    highest_tx_gain_db: float
    tone_dbm: float = 10.0
    strongest_dbm: float = 20.0


# None has DRAM on its way to the host. The networked ones share one design of FIFOs.
B210 = UsrpModel("B210", "b200", ("b200", "b210"), 2, (), 0, 12_288, 89.75)
N310 = UsrpModel("N310", "n3xx", ("n300", "n310"), 4, (122.88e6, 153.6e6), 2, 10_000, 65.0)
N320 = UsrpModel("N320", "n3xx", ("n320", "n321"), 2, (245.76e6,), 2, 10_000, 60.0)
X310 = UsrpModel("X310", "x300", ("x300", "x310"), 4, (184.32e6,), 2, 10_000, 31.5)
# Its powers are those of UHD's own table for it. UHD has none for the others.
X410 = UsrpModel("X410", "x4xx", ("x410",), 4, (245.76e6,), 4, 10_000, 60.0, 19.0, 28.0)
MODELS = (B210, N310, N320, X310, X410)
B210_RATE_HZ = 61.44e6  # over all of its channels


def named_model(arguments: Mapping[str, str]) -> UsrpModel | None:
    """The model that UHD's device arguments name, or that their master clock gives away."""
    product = arguments.get("product", "").lower()
    family = arguments.get("type", "").lower()
    clock_hz = None
    with suppress(KeyError, ValueError):
        clock_hz = float(arguments["master_clock_rate"])
    if named := [model for model in MODELS if product in model.products]:
        return named[0]
    kin = [model for model in MODELS if model.family == family or not family]
    clocked = [model for model in kin if clock_hz in model.master_clocks_hz]
    return next(iter(clocked or (kin if family else ())), None)


def likely_model(arguments: Mapping[str, str], rate_hz: float, channels: int = 1) -> UsrpModel:
    """The named model, or else the one that rfloc's profiles use for so many samples."""
    small = channels <= B210.channels and channels * rate_hz <= B210_RATE_HZ
    return named_model(arguments) or (B210 if small and "addr" not in arguments else N310)
