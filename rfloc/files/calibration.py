"""The calibration file: versioned JSON, tied to the geometry and tuning that it was made for."""

import math
import re
from collections.abc import Iterator, Sequence, Sized
from pathlib import Path
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from rfloc.base.arguments import path_of
from rfloc.base.errors import RflocError
from rfloc.base.text import read_text
from rfloc.calibration.parameters import ApCalibration
from rfloc.calibration.restating import restated
from rfloc.calibration.stripe import share_of
from rfloc.files.output import safe_output
from rfloc.records.report import Placing
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Ap, Site
from rfloc.waveform.numerology import Numerology
from rfloc.waveform.tones import tone_frequencies_hz

CALIBRATION_VERSION = 3
MAX_FILE_BYTES = 256 << 20
# Each takes 70 bytes once read. A full file of ours has fewer, even with the fewest tones in each.
MAX_LISTS = 4_000_000

Values: TypeAlias = dict[str, Any]
_GEOMETRY = "position_m", "facing_deg", "antennas", "elements_m"


class Setup(Struct, frozen=True, forbid_unknown_fields=True):
    """The site file's values that a calibration is tied to. Nodes go by their id."""

    signal: Values
    clock: Values
    aps: dict[str, Values]
    beacons: dict[str, Values]

    @classmethod
    def of(cls, site: Site, aps: Sequence[Ap]) -> "Setup":
        keys = ("carrier_hz", "sample_rate_hz", "subcarrier_spacing_hz", "subcarriers")
        setup = cls(
            {key: getattr(site.signal, key) for key in keys},
            {"mode": site.clock.mode},
            {ap.id: _ap_values(ap, site) for ap in aps},
            {beacon.id: {"position_m": beacon.position_m} for beacon in site.beacons},
        )
        return msgspec.json.decode(msgspec.json.encode(setup), type=cls)  # as if read back

    def beside(self, stored: "Setup") -> Iterator[tuple[str, Values, Values | None]]:
        """Each part's name for an error, its values, and the stored ones."""
        yield "signal", self.signal, stored.signal
        yield "clock", self.clock, stored.clock
        for id, values in self.aps.items():
            yield f'ap "{id}"', values, stored.aps.get(id)
        for id, values in self.beacons.items():
            yield f'beacon "{id}"', values, stored.beacons.get(id)


class Calibration(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What `rfloc calibrate` found, by array. One from a channel file has `only_places`."""

    format: Literal["rfloc-calibration"] = "rfloc-calibration"
    version: int = CALIBRATION_VERSION
    made_s: float
    setup: Setup
    aps: dict[str, ApCalibration]
    only_places: bool = False

    @classmethod
    def of(cls, site: Site, aps: dict[str, ApCalibration], made_s: float) -> "Calibration":
        return cls(made_s=made_s, setup=Setup.of(site, site.aps), aps=aps)

    def by_array(self, site: Site, ap: Ap) -> dict[str, ApCalibration]:
        """Of one AP. Versions 1 and 2 took it as one array, however far apart its antennas."""
        arrays = arrays_of(site, ap)
        if len(arrays) > 1 and ap.id in self.aps:
            return {array.ap.id: share_of(self.aps[ap.id], array, site) for array in arrays}
        return {array.ap.id: self.aps[array.ap.id] for array in arrays}

    def damaged(self, site: Site, ap: Ap) -> str | None:
        """The first of an AP's arrays whose entry is missing or not whole."""
        tones = tone_frequencies_hz(Numerology(site.signal)).size
        for each in [ap] if ap.id in self.aps else [array.ap for array in arrays_of(site, ap)]:
            if not (own := self.aps.get(each.id)) or not _whole(own, each.antennas, tones):
                return each.id
        return None

    def stated(self, ap: Ap) -> Ap | None:
        """The AP as the site file had it then; None if it had none, or the file is damaged."""
        try:
            then = {key: self.setup.aps[ap.id][key] for key in _GEOMETRY}
            placed = msgspec.convert({"id": ap.id, **then}, Ap)
            return replace(ap, spacing_m=None, **{key: getattr(placed, key) for key in _GEOMETRY})
        except (KeyError, ValueError, msgspec.MsgspecError):
            return None

    def following(self, site: Site) -> "Calibration":
        """For a site file that has since taken over places or facings that were found."""
        setups, aps = dict(self.setup.aps), dict(self.aps)
        for id, values in Setup.of(site, site.aps).aps.items():
            if values != setups.get(id) and (own := self._followed(site, site.ap(id))):
                setups[id] = setups[id] | {key: values[key] for key in _GEOMETRY}
                aps |= own
        return replace(self, setup=replace(self.setup, aps=setups), aps=aps)

    def _followed(self, site: Site, ap: Ap) -> dict[str, ApCalibration] | None:
        """None unless each array that has changed is now stated far nearer to what was found."""
        before, after = (
            arrays_of(site, then) if (then := self.stated(ap)) else (),
            arrays_of(site, ap),
        )
        if [each[1:] for each in before] != [each[1:] for each in after]:
            return None
        followed = {}
        for (old, _, _), (new, _, _) in zip(before, after, strict=True):
            own = self.aps.get(old.id)
            if not (own and (now := restated(own, old, new, site))):
                return None
            for was, left in zip(_offsets(own), _offsets(now), strict=True):
                if left > was / 2 and not math.isclose(left, was, abs_tol=1e-3):
                    return None
            followed[new.id] = now
        return followed

    def part_for(self, site: Site, ap: str) -> str:
        """The JSON of one AP's, without the places, which are the CPU node's to apply.

        It is of version 2 if that can hold it, for APs of release 0.2.
        """
        ids = {ap, *(array.ap.id for array in arrays_of(site) if array.radio == ap)}
        setup = replace(self.setup, aps={id: v for id, v in self.setup.aps.items() if id == ap})
        aps = {id: own for id, own in self.aps.items() if id in ids}
        content = msgspec.to_builtins(replace(self, setup=setup, aps=aps))
        for own in content["aps"].values():
            del own["placing"]
        if ap in aps and not self.only_places:
            content["version"] = 2
            del content["only_places"]
        return msgspec.json.encode(content).decode()

    def placings(self) -> dict[str, Placing]:
        return {array: own.placing for array, own in self.aps.items() if own.placing}

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the file. One that exists is replaced only with `force`."""
        with safe_output(path_of("path", path), precious=True, force=force) as file:
            file.write(self.content())

    def content(self) -> bytes:
        """What its file holds."""
        text = msgspec.json.format(msgspec.json.encode(self), indent=1)
        # A list of numbers reads better on one line.
        text = re.sub(rb"\[\n[^\[\]{}\"]*\]", lambda found: b"".join(found[0].split()), text)
        return text + b"\n"


class _Versioned(Struct):
    version: int = CALIBRATION_VERSION


def _offsets(own: ApCalibration) -> tuple[float, float]:
    """How far its place and its facing are from the stated ones."""
    return math.hypot(*own.placing.moved_m) if own.placing else 0.0, abs(own.turn_deg)


def _ap_values(ap: Ap, site: Site) -> Values:
    offsets_m = ap.points_m or [round(each, 5) for each in ap.offsets_m(site.signal.wavelength_m)]
    geometry = {"position_m": ap.position_m, "facing_deg": ap.facing_deg, "antennas": ap.antennas}
    tuning = {key: getattr(ap.radio, key) for key in ("rx_gain_db", "channels", "port")}
    return geometry | {"elements_m": ap.points_m or offsets_m} | tuning


def check_fits(
    calibration: Calibration, site: Site, aps: Sequence[Ap], where: str = "the calibration"
) -> None:
    """Refuse a calibration made for another geometry or tuning. UEs may come and go, nodes go."""
    remedy = "put the site file back, or calibrate again"
    for part, values, then in Setup.of(site, aps).beside(calibration.setup):
        if then is None:
            raise RflocError(f"{where}: it was made before the site had {part}; {remedy}")
        for key, value in values.items():
            if (stored := then.get(key)) != value:
                name = "its antennas at elements_m" if key == "elements_m" else key
                raise RflocError(
                    f"{where}: it was made for {part} with {name} = {_shown(stored)}, but the "
                    f"site file has {_shown(value)}; {remedy}"
                )
    for ap in aps:
        if array := calibration.damaged(site, ap):
            raise RflocError(
                f'{where}: the entry for ap "{array}" is missing or damaged; calibrate again'
            )


def _shown(value: object) -> str:
    return "nothing" if value is None else msgspec.json.encode(value).decode()


def _whole(ap: ApCalibration, antennas: int, tones: int) -> bool:
    parts = [part for channel in ap.beacons.values() for part in (channel.real, channel.imag)]
    per_antenna: list[Sized] = [ap.gains_db, ap.phases_deg, ap.antenna_delays_s, *parts]
    paired = all(0 <= one < other < antennas for one, other, _, _ in ap.coupling)
    return (
        paired
        and all(len(each) == antennas for each in per_antenna)
        and all(len(row) == tones for part in parts for row in part)
    )


def load_calibration(path: str | Path, site: Site) -> Calibration:
    """Read a calibration file, and check that it fits the site."""
    calibration = read_calibration(path).following(site)
    check_fits(calibration, site, site.aps, str(path))
    return calibration


def read_calibration(path: str | Path) -> Calibration:
    """Whatever site it was made for."""
    return parse_calibration(read_text(Path(path), MAX_FILE_BYTES), str(path))


def parse_calibration(text: str, path: str) -> Calibration:
    """From a file's text. `path` names it in an error."""
    if text.count("[") + text.count("{") > MAX_LISTS:
        raise RflocError(
            f"{path} is over the limit of {MAX_LISTS:,} lists and objects; give a file that "
            "`rfloc calibrate` wrote"
        )
    try:
        version = msgspec.json.decode(text, type=_Versioned).version
        if version > CALIBRATION_VERSION:
            raise RflocError(
                f"{path}: version {version} is newer than this rfloc can read; upgrade rfloc"
            )
        # Each version only added fields, whose defaults stand for what the last did not know.
        return replace(msgspec.json.decode(text, type=Calibration), version=CALIBRATION_VERSION)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise RflocError(
            f"{path}: this is not a whole calibration ({error}); give a file that "
            "`rfloc calibrate` wrote"
        ) from None
