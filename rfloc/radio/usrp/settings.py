"""Hold a site against a USRP's limits, set it up, and read every setting back.

UHD replaces a value that it cannot give with a near one, and only logs a warning.
"""

from typing import Any

from rfloc.base.units import NS_PER_S
from rfloc.radio.limits import AD936X_RATE_HZ, TWO_CHANNEL_RATE_HZ
from rfloc.radio.throughput import queued_captures
from rfloc.radio.tuning import Direction, Span, Tuning, mega
from rfloc.radio.usrp.unit import Unit
from rfloc.site.usrp_models import B210, N310, UsrpModel, named_model
from rfloc.waveform.schedule import MAX_SNAPSHOT_SAMPLES, snapshot_samples

SLACK_HZ = 1.0  # a B210 gives 30.72 MS/s as 30720000.02
CARRIER_SLACK_HZ = 10.0
GAIN_SLACK_DB = 1.0  # the coarsest step of any daughterboard
USB_FRAME = 2040  # samples in each of a B210's transfers
SPARE_FRAMES = 16  # UHD's default in each direction: half a millisecond of two channels
SEND_FRAMES = 256  # each takes a burst, so 30 ms of them in mode "shared"


def default_arguments(tuning: Tuning, model: UsrpModel | None) -> dict[str, str]:
    """What can be set only as a unit is opened. The site's address overrides these."""
    if model is N310 and tuning.rx:
        return {"tracking_cals": "OFF"}  # it ignores the call that turns IQ tracking off
    if model is not B210:
        return {}
    # Any snapshot fits, however late the host reads it; and so do all that it has asked for.
    queued = queued_captures(NS_PER_S / tuning.site.clock.epoch_rate_hz)
    samples = max(MAX_SNAPSHOT_SAMPLES, queued * (snapshot_samples(tuning.site) + 2 * USB_FRAME))
    received = len(tuning.rx) * samples // USB_FRAME + SPARE_FRAMES
    sent = SEND_FRAMES if tuning.tx else SPARE_FRAMES
    return {"num_recv_frames": str(received), "num_send_frames": str(sent)}


def reference_of(tuning: Tuning) -> str:
    return tuning.settings.reference or ("external" if tuning.timed else "internal")


def paths_of(tuning: Tuning) -> list[tuple[Direction, int]]:
    paths: list[tuple[Direction, int]] = [("rx", channel) for channel in tuning.rx]
    return paths + [("tx", channel) for channel in tuning.tx]


def configure(unit: Unit) -> float:
    """Set all but the time, leave transmitters at their lowest gain, and return the exact rate."""
    tuning, device = unit.tuning, unit.device
    for direction, _ in paths_of(tuning):
        tuning.check_channels(_model(unit), device.getNumChannels(unit.direction(direction)))
    _set_master_clock(unit)
    _set_sources(unit)
    for direction, channel in paths_of(tuning):
        rate_hz = _set_rate(unit, unit.direction(direction), channel)
        _set_front_end(unit, direction, channel)
    return rate_hz


def tune(unit: Unit, direction: Direction, channel: int) -> None:
    unit.device.setFrequency(unit.direction(direction), channel, unit.tuning.signal.carrier_hz)


def retune(unit: Unit, carrier_hz: float) -> None:
    for channel in unit.tuning.rx:
        path = unit.direction("rx"), channel
        unit.tuning.check_retune(carrier_hz, _span(unit.device.getFrequencyRange(*path)))
        unit.device.setFrequency(*path, carrier_hz)


def read_back(unit: Unit) -> dict[str, float | str]:
    device = unit.device
    found = unit.arguments | {
        "master_clock_hz": device.getMasterClockRate(),
        "clock_source": device.getClockSource(),
        "time_source": device.getTimeSource(),
    }
    for direction, channel in paths_of(unit.tuning):
        path = unit.direction(direction), channel
        for name in ("SampleRate", "Frequency", "Bandwidth", "Gain", "Antenna"):
            found[f"{direction}{channel} {name}"] = getattr(device, f"get{name}")(*path)
    return found


def gain_span(unit: Unit, direction: Direction, channel: int) -> Span:
    return _span([unit.device.getGainRange(unit.direction(direction), channel)])


def wanted_gain_db(unit: Unit, direction: Direction, channel: int) -> float:
    return unit.tuning.gain_db(direction, _model(unit), gain_span(unit, direction, channel))


def set_gain(unit: Unit, direction: Direction, channel: int, gain_db: float) -> None:
    unit.device.setGain(unit.direction(direction), channel, gain_db)
    read_db = unit.device.getGain(unit.direction(direction), channel)
    unit.tuning.check_kept(f"{direction}_gain_db", gain_db, read_db, GAIN_SLACK_DB)


def attenuate(unit: Unit, channel: int) -> None:
    lowest_db = unit.device.getGainRange(unit.direction("tx"), channel).minimum()
    set_gain(unit, "tx", channel, lowest_db)


def _set_master_clock(unit: Unit) -> None:
    """A B2xx otherwise picks its own, and picks again, which rewrites its time."""
    tuning = unit.tuning
    if not _is_b2xx(unit):
        return
    if len(tuning.rx) == 2:
        tuning.check_rate(f"{_model(unit)} with two channels", TWO_CHANNEL_RATE_HZ)
    tuning.check_rate(_model(unit), AD936X_RATE_HZ)
    if "master_clock_rate" not in unit.arguments:
        unit.device.setMasterClockRate(tuning.signal.sample_rate_hz)


def _set_sources(unit: Unit) -> None:
    tuning, device = unit.tuning, unit.device
    reference = reference_of(tuning)
    if reference not in (offered := device.listClockSources()):
        raise tuning.refuse(
            f'{_model(unit)} has no reference "{reference}"',
            f"set radio.reference to one of {', '.join(offered)}",
        )
    with unit.faults("check the cable to its REF input"):  # some models raise without a lock
        device.setClockSource(reference)
    tuning.check_kept("reference", reference, device.getClockSource(), 0)
    if tuning.timed:
        device.setTimeSource(reference)
        tuning.check_kept("time source", reference, device.getTimeSource(), 0)


def _set_rate(unit: Unit, direction: int, channel: int) -> float:
    asked_hz = unit.tuning.signal.sample_rate_hz
    unit.device.setSampleRate(direction, channel, asked_hz)
    rate_hz: float = unit.device.getSampleRate(direction, channel)
    if abs(rate_hz - asked_hz) > SLACK_HZ:
        raise unit.tuning.refuse(
            f"{_model(unit)} gives {rate_hz / 1e6:g} MS/s for {asked_hz / 1e6:g}",
            _rate_remedy(unit),
        )
    return rate_hz


def _rate_remedy(unit: Unit) -> str:
    """The nearest rate that divides a master clock and holds a whole number of subcarriers."""
    signal, present_hz = unit.tuning.signal, round(unit.device.getMasterClockRate())
    model = named_model({"product": unit.device.getHardwareKey()})
    clocks_hz = (present_hz, *(model.master_clocks_hz if model else ()))
    choices = [
        (clock_hz / divider, clock_hz)
        for clock_hz in clocks_hz
        for divider in (1, *range(2, 129, 2))  # an odd one skips the half-band filters, and droops
        if round(clock_hz) % (divider * round(signal.subcarrier_spacing_hz)) == 0
    ]
    if not choices:
        return (
            "put a master_clock_rate in radio.address that is a multiple of signal.sample_rate_hz"
        )
    rate_hz, clock_hz = min(choices, key=lambda choice: abs(choice[0] - signal.sample_rate_hz))
    steps = []
    if clock_hz != present_hz:
        steps.append(f"put master_clock_rate={mega(clock_hz)} in radio.address")
    if abs(rate_hz - signal.sample_rate_hz) > SLACK_HZ or not steps:
        steps.append(unit.tuning.rate_remedy(rate_hz))
    return ", and ".join(steps)


def _set_front_end(unit: Unit, direction: Direction, channel: int) -> None:
    tuning, device, path = unit.tuning, unit.device, (unit.direction(direction), channel)
    if direction == "tx":
        attenuate(unit, channel)
    if port := tuning.settings.port:
        if port not in (ports := device.listAntennas(*path)):
            raise tuning.refuse(
                f'{_model(unit)} has no {direction.upper()} port "{port}"',
                f"set radio.port to one of {', '.join(ports)}",
            )
        device.setAntenna(*path, port)
        tuning.check_kept("port", port, device.getAntenna(*path), 0)
    tuning.check_carrier(_model(unit), _span(device.getFrequencyRange(*path)))
    tune(unit, direction, channel)
    carrier_hz = tuning.signal.carrier_hz
    tuning.check_kept("carrier_hz", carrier_hz, device.getFrequency(*path), CARRIER_SLACK_HZ)
    if _is_b2xx(unit):  # the other models' filters are fixed
        widths = _span(device.getBandwidthRange(*path))
        device.setBandwidth(*path, widths.nearest(tuning.signal.sample_rate_hz))
    tuning.check_bandwidth(_model(unit), device.getBandwidth(*path))
    gain_db = wanted_gain_db(unit, direction, channel)
    if direction == "rx":
        _set_loops(device, path)
        set_gain(unit, direction, channel, gain_db)


def _set_loops(device: Any, path: tuple[int, int]) -> None:
    """AGC and IQ tracking move a channel's phase. DC tracking acts on an empty subcarrier."""
    if device.hasGainMode(*path):  # the others raise
        device.setGainMode(*path, False)
    # Unasked: hasIQBalanceMode looks in the wrong place for a B2xx, where this matters most.
    device.setIQBalanceMode(*path, False)
    if device.hasDCOffsetMode(*path):
        device.setDCOffsetMode(*path, True)


def _span(ranges: Any) -> Span:
    return Span(min(part.minimum() for part in ranges), max(part.maximum() for part in ranges))


def _model(unit: Unit) -> str:
    return f"this {unit.device.getHardwareKey().upper()}"


def _is_b2xx(unit: Unit) -> bool:
    return bool(unit.device.getDriverKey() == "b200")
