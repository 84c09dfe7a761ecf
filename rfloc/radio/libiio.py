"""Load pyadi-iio, or say exactly which of its three layers is missing or mismatched."""

import ctypes
import ctypes.util
import sys
from importlib import import_module, metadata
from typing import Any

from rfloc.base.errors import RflocError

# The udev rule of libiio0 lets a user open a Pluto on USB, but runs a program of libiio-utils.
INSTALL = "sudo apt install --no-install-recommends libiio0 libiio-utils"
BINDINGS = {0: "pylibiio>=0.25,<1", 1: "pylibiio>=1"}  # by libiio's major version


def load_iio() -> tuple[Any, Any]:
    """The modules `adi` and `iio`."""
    try:
        return import_module("adi"), import_module("iio")
    # Without the right C library, pylibiio 0.25 raises the second and 1.0 the third.
    except (ImportError, AttributeError, OSError) as error:
        raise RflocError(_diagnose(error)) from None


def iio_versions() -> dict[str, str]:
    library = _library_version()
    return {
        "libiio": "missing" if library is None else "{}.{}".format(*library),
        "pylibiio": _package_version("pylibiio"),
        "pyadi-iio": _package_version("pyadi-iio"),
    }


def _diagnose(error: Exception) -> str:
    versions, library = iio_versions(), _library_version()
    found = ", ".join(f"{name} {version}" for name, version in versions.items())
    major = min(library[0], 1) if library else 0
    steps = [] if library else [INSTALL]
    if versions["pyadi-iio"] == "missing" or not versions["pylibiio"].startswith(f"{major}."):
        steps.append(f'{sys.executable} -m pip install pyadi-iio "{BINDINGS[major]}"')
    if not steps:  # the versions suit each other, so a file is damaged or shadowed
        found += f": {error}"
        steps = [f'{sys.executable} -m pip install --force-reinstall pyadi-iio "{BINDINGS[major]}"']
    return f"the Pluto libraries do not load ({found}); run `{' && '.join(steps)}`"


def _package_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "missing"


def _library_version() -> tuple[int, int] | None:
    """Of the C library that pylibiio would find, asked without pylibiio."""
    if (path := ctypes.util.find_library("iio")) is None:
        return None
    try:
        library = ctypes.CDLL(path)
    except OSError:
        return None
    if not hasattr(library, "iio_library_get_version"):
        return (
            library.iio_context_get_version_major(None),
            library.iio_context_get_version_minor(None),
        )
    major, minor = ctypes.c_uint(), ctypes.c_uint()
    library.iio_library_get_version(ctypes.byref(major), ctypes.byref(minor), None)
    return major.value, minor.value
