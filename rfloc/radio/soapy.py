"""Load SoapySDR, and give a virtual environment the system's copy: it has no wheel."""

import re
import subprocess
import sys
import sysconfig
from importlib import import_module
from pathlib import Path
from typing import Any

from rfloc.base.errors import RflocError

# uhd-host has the udev rule that lets a user open a B210.
INSTALL = "sudo apt install --no-install-recommends python3-soapysdr soapysdr-module-uhd uhd-host"
# Where distributions, builds from source and Homebrew put the binding.
PREFIXES = (Path("/usr"), Path("/usr/local"), Path("/opt/homebrew"))
THIS_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def load_soapy() -> Any:
    """The module `SoapySDR`."""
    try:
        return import_module("SoapySDR")
    except ImportError as error:
        _find_binding()
        raise RflocError(
            f"the system has SoapySDR, but this Python cannot import it ({error}); "
            "run `rfloc radio link-soapy`"
        ) from None


def soapy_versions() -> dict[str, str]:
    return {"SoapySDR": load_soapy().getLibVersion()}


def link_soapy() -> Path:
    """Link the system's binding into this virtual environment, and return where it was found."""
    if sys.prefix == sys.base_prefix:
        raise RflocError(
            "this Python is not a virtual environment, and its packages are not rfloc's to change; "
            "make one with `python3 -m venv .venv` and install rfloc there"
        )
    extension = _find_binding()
    packages = Path(sysconfig.get_path("platlib"))
    links = {packages / file.name: file for file in (extension, extension.with_name("SoapySDR.py"))}
    for link in links:
        if link.exists() and not link.is_symlink():
            raise RflocError(f"{link} is already there; remove it to use the system's SoapySDR")
    for link, file in links.items():
        link.unlink(missing_ok=True)
        link.symlink_to(file)
    trial = subprocess.run([sys.executable, "-c", "import SoapySDR"], capture_output=True)
    if trial.returncode:
        for link in links:
            link.unlink()
        cause = trial.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise RflocError(f"{extension} does not load ({cause}); reinstall it: `{INSTALL}`")
    return extension.parent


def _find_binding() -> Path:
    """The system's compiled extension, for this version of Python."""
    found = {
        _built_for(extension): extension
        for prefix in PREFIXES
        for extension in prefix.glob("lib*/python3*/*-packages/_SoapySDR*.so")
    }
    if not found:
        raise RflocError(f"SoapySDR is not installed; run `{INSTALL} && rfloc radio link-soapy`")
    if THIS_PYTHON not in found:
        version = max(found)
        raise RflocError(
            f"the system's SoapySDR is built for Python {version}, and this is {THIS_PYTHON}; make "
            f"the environment again with `python{version} -m venv`, install rfloc in it, and run "
            "`rfloc radio link-soapy`"
        )
    return found[THIS_PYTHON]


def _built_for(extension: Path) -> str:
    """By the file's tag, or else its folder. With neither, only an import can tell."""
    match = re.search(r"cpython-3(\d+)", extension.name) or re.search(
        r"python3\.(\d+)", extension.parent.parent.name
    )
    return f"3.{match[1]}" if match else THIS_PYTHON
