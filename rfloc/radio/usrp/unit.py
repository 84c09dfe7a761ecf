"""One open SoapySDR device, and its faults."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.radio.protocol import RadioError
from rfloc.radio.soapy import INSTALL, load_soapy, soapy_versions
from rfloc.radio.tuning import Direction, Tuning


def look_up(tuning: Tuning) -> dict[str, str]:
    """What the unit at a node's address says of itself unopened: its model and its FPGA image."""
    found = load_soapy().Device.enumerate(_address(tuning))
    return dict(found[0]) if found else {}


class Unit:
    """One motherboard: SoapyUHD sets the clock and time sources of only the first that it opens."""

    def __init__(self, tuning: Tuning, defaults: Mapping[str, str] | None = None) -> None:
        self.soapy = load_soapy()
        self.tuning = tuning
        self.arguments = dict(defaults or {}) | _address(tuning)
        try:
            self.device = self.soapy.Device(self.arguments)
        except RuntimeError as error:
            raise self._explain_opening(error) from None

    def direction(self, direction: Direction) -> int:
        return int(self.soapy.SOAPY_SDR_RX if direction == "rx" else self.soapy.SOAPY_SDR_TX)

    def fault(self, cause: str, remedy: str) -> RadioError:
        return RadioError(f"{self.tuning.name}: {cause}; {remedy}")

    @contextmanager
    def faults(self, remedy: str = "check its power and its cable") -> Iterator[None]:
        """Turn UHD's exceptions, which all arrive as RuntimeError, into ours."""
        try:
            yield
        except RuntimeError as error:
            raise self.fault(f"the USRP failed ({_gist(error)})", remedy) from None

    def identity(self) -> dict[str, str]:
        names = {"mboard_serial": "serial", "fw_version": "firmware", "fpga_version": "fpga"}
        info = dict(self.device.getHardwareInfo())
        found = {"model": self.device.getHardwareKey()}
        found |= {names[key]: info[key] for key in names if key in info}
        if module := self._uhd_module():
            found["SoapyUHD"] = self.soapy.getModuleVersion(module) or "unknown"
        return found | soapy_versions()

    def rx_board(self, channel: int) -> str:
        """UHD's name for the daughterboard behind a receiver, such as "UBX RX"."""
        return str(dict(self.device.getHardwareInfo()).get(f"rx{channel}_subdev_name", ""))

    def _uhd_module(self) -> str | None:
        """The file of the loaded module that registered the driver `uhd`."""
        for module in self.soapy.listModules():
            if dict(self.soapy.getLoaderResult(module)).get("uhd") == "":
                return str(module)
        return None

    def _explain_opening(self, error: RuntimeError) -> RflocError:
        if self._uhd_module() is None:
            return self.tuning.refuse("SoapySDR has no UHD module that loads", f"run `{INSTALL}`")
        if "ABI" in str(error):
            return self.tuning.refuse(
                f"SoapySDR's UHD module does not suit this UHD ({_gist(error)})",
                "install both from one source, or rebuild SoapyUHD",
            )
        if folder := _forbidden_settings():
            return self.tuning.refuse(
                f"UHD opens no radio, as it may not look into {folder}",
                "set HOME to a folder that this user can read; for the service, run the install.sh "
                "that this version's `rfloc firmware` writes",
            )
        return self.fault(
            f"no free USRP at {self.tuning.settings.address} ({_gist(error)})",
            "check its power, its cable and radio.address, and that no other program holds it; "
            "`uhd_usrp_probe` tells more",
        )


def _address(tuning: Tuning) -> dict[str, str]:
    """Without a driver, every installed module would probe for hardware."""
    return tuning.settings.arguments | {"driver": "uhd"}


def _forbidden_settings() -> Path | None:
    """The folder in which UHD looks for its uhd.conf, if that is denied. A missing one is fine."""
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path(os.environ.get("HOME", ""), ".config"))
    try:
        (folder / "uhd.conf").stat()
    except OSError as error:
        return folder if isinstance(error, PermissionError) else None
    return None


def _gist(error: Exception) -> str:
    """UHD's messages run over many lines."""
    return " ".join(str(error).split())[:200]
