"""Which radios the suite runs on, and what the emulated ones need. See docs/radios.md."""

import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from hil.emulators.shell import Shell
from hil.rig import Rig
from rfloc.base.errors import RflocError
from rfloc.radio.libiio import load_iio
from rfloc.radio.soapy import load_soapy

LEAST_ATTENUATION_DB = 30  # a B210 is damaged above -15 dBm, and sends over +10


def pytest_addoption(parser):
    add = parser.getgroup("hil").addoption
    add("--pluto", action="append", default=[], metavar="URI", help="test this real Pluto")
    add("--usrp", action="append", default=[], metavar="ARGS", help="test this real USRP")
    add("--splitter", action="append", default=[], metavar="ARGS", help="a real USRP behind one")
    add("--attenuation-db", type=float, default=0, help="what you have fitted from TX to RX")
    add("--carrier-hz", type=float, default=2.45e9, help="for the cabled loopback")
    add("--packages", metavar="ROOT", help="test hosts' settings on the Debian packages there")
    add("--no-skips", action="store_true", help="fail a test that would be skipped")


def real_radios(config):
    return [(kind, address) for kind in ("pluto", "usrp") for address in config.getoption(kind)]


def pytest_configure(config):
    split = config.getoption("splitter")
    if len(split) == 1:
        raise pytest.UsageError("give --splitter once for each of two or more USRPs")
    if (real_radios(config) or split) and config.getoption("attenuation_db") < LEAST_ATTENUATION_DB:
        raise pytest.UsageError(
            f"these tests transmit: join TX to RX through {LEAST_ATTENUATION_DB} dB or more, "
            "and state it with --attenuation-db"
        )


def pytest_generate_tests(metafunc):
    if "cabled" in metafunc.fixturenames:
        radios = real_radios(metafunc.config) or [("pluto", None), ("usrp", None)]
        names = [f"{kind}-{address or 'emulated'}" for kind, address in radios]
        metafunc.parametrize("cabled", radios, ids=names, indirect=True)


def pytest_collection_modifyitems(config, items):
    """Real and emulated radios never share a run: the emulator takes SoapyUHD's place."""
    real = {"cabled": real_radios(config), "split": config.getoption("splitter")}
    real["packages"] = config.getoption("packages")
    if any(real.values()):
        items[:] = [item for item in items if any(map(real.get, item.fixturenames))]
    else:
        items[:] = [item for item in items if "packages" not in item.fixturenames]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("no_skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[2]}"
    return report


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"needs {', '.join(missing)}")


def _load(loader):
    try:
        return loader()
    except RflocError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def libiio():
    _load(load_iio)


@pytest.fixture(scope="session")
def soapy_uhd(tmp_path_factory):
    """Builds the emulated module, and makes it the only one that SoapySDR can find."""
    _load(load_soapy)
    require("g++")
    root, modules = tmp_path_factory.mktemp("soapy"), tmp_path_factory.mktemp("modules")
    os.environ.update(SOAPY_SDR_ROOT=str(root), SOAPY_SDR_PLUGIN_PATH=str(modules))
    header = "#include <SoapySDR/Version.h>"
    if subprocess.run(
        ["g++", "-E", "-xc", "-"], input=header.encode(), capture_output=True
    ).returncode:
        pytest.skip("needs libsoapysdr-dev")
    source = Path(__file__).parent / "emulators" / "soapy_uhd.cpp"
    flags = ["-std=c++17", "-Wall", "-Wextra", "-shared", "-fPIC"]
    subprocess.run(["g++", *flags, "-o", modules / "uhd.so", source, "-lSoapySDR"], check=True)
    strangers = [found for found in load_soapy().listModules() if Path(found).parent != modules]
    assert not strangers, "these would probe for real radios"


@pytest.fixture
def shell(tmp_path):
    require("busybox", "iio_attr", "iio_writedev")
    made = Shell(tmp_path)
    yield made
    made.kill()


@pytest.fixture
def rig(request):
    """Makes a `Rig` from a site and, by node, the emulated model that it is to have."""

    def make(site, **models):
        for driver in {Rig.driver_of(model) for model in models.values()}:
            request.getfixturevalue({"pluto": "libiio", "usrp": "soapy_uhd"}[driver])
        return stack.enter_context(Rig(site, models))

    with ExitStack() as stack:
        yield make
