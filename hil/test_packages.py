"""A host's settings, tried on Debian's real chrony, UHD, udev and libiio. Needs --packages.

Each program runs in a network namespace of its own, and chronyd never controls the clock.
The option's ROOT is /, or a folder into which `dpkg -x` has unpacked chrony, udev, umockdev,
SoapyUHD and their libraries.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from bench.cluster import PATIENCE_S, wait_until
from tests.deployment.installing import CPU_ADDRESS, add_chrony, bundles, environment_of, install

APART = ["unshare", "--map-root-user", "--net", "--mount"]
POWERLESS = "setpriv --bounding-set=-all"  # so that permissions hold for root too
ELSEWHERE = "198.51.100.7"  # in another subnet than the CPU node's host
OPEN = """
import sys
from rfloc.radio.open import open_radio
from tests.radio.common import with_radio
from tests.sites import corridor
open_radio(with_radio(corridor(), "ue0", driver=sys.argv[1], address=sys.argv[2]), "ue0")
"""
DESCRIPTORS = "1201000200000040560473b6000001020301090209000001008032"
PLUTO = f"""P: /devices/usb1/1-1
N: bus/usb/001/004={DESCRIPTORS.upper()}
E: SUBSYSTEM=usb
E: DEVTYPE=usb_device
E: DEVNAME=/dev/bus/usb/001/004
E: MAJOR=189
E: MINOR=3
A: dev=189:3
A: idVendor=0456
A: idProduct=b673
A: busnum=1\\n
A: devnum=4\\n
H: descriptors={DESCRIPTORS}
"""


@pytest.fixture
def packages(request):
    """The environment in which those programs run."""
    root = Path(request.config.getoption("packages")).absolute()
    (modules,) = root.glob("usr/lib/*/SoapySDR/modules*")
    programs = [str(root / folder) for folder in ("usr/sbin", "usr/bin", "bin")]
    return {name: value for name, value in os.environ.items() if not name.startswith("XDG_")} | {
        "ROOT": str(root),
        "PATH": os.pathsep.join([*programs, os.environ["PATH"]]),
        "LD_LIBRARY_PATH": str(modules.parents[1]),
        "SOAPY_SDR_PLUGIN_PATH": str(modules),
        "PYTHON": sys.executable,
        "OPEN": OPEN,
    }


def run(script, environment, mock=None):
    """All that a script prints. `mock` is umockdev's description of the only USB device."""
    command = [*APART, *(["umockdev-run", "-d", mock, "--"] if mock else []), "sh", "-ec", script]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=PATIENCE_S
    )
    return done.stdout + done.stderr


@pytest.fixture
def pluto(tmp_path):
    (path := tmp_path / "pluto.umockdev").write_text(PLUTO)
    return path


def test_uhd_can_read_the_home_that_the_service_gives_it(packages, tmp_path):
    (tmp_path / "var/lib/rfloc").mkdir(parents=True)
    (tmp_path / "home").mkdir(mode=0)  # as ProtectHome leaves it

    def opened(home):
        script = f'ip link set lo up; {POWERLESS} "$PYTHON" -c "$OPEN" usrp type=n3xx,serial=NONE'
        return run(script, packages | {"HOME": f"{tmp_path}{home}"})

    said = opened(environment_of(bundles(tmp_path) / "pi/rfloc.service")["HOME"])
    assert "Permission denied" not in said
    assert "No devices found" in said
    said = opened("/home/rfloc")
    assert "Permission denied" in said
    assert "set HOME to" in said


def test_udev_gives_a_pluto_to_plugdev(packages, pluto, tmp_path):
    install(bundles(tmp_path) / "pi", add_chrony(tmp_path))
    script = f"""
    for own in /run /etc/udev /lib/udev; do [ ! -d $own ] || mount -t tmpfs none $own; done
    mkdir /run/udev; cp -r {tmp_path}/etc/udev/rules.d /run/udev
    udevadm test /sys/devices/usb1/1-1
    """
    said = run(script, packages, pluto)
    assert re.search(r"rfloc.rules:\d+ GROUP \d+\n.*rfloc.rules:\d+ MODE 0660", said), said


def test_a_pluto_that_libiio_may_not_open_is_not_said_to_be_missing(packages, pluto):
    script = f"""
    chmod 444 "$UMOCKDEV_DIR/dev/bus/usb/001/004"
    {POWERLESS} "$PYTHON" -c "$OPEN" pluto usb:1.4.5
    """
    assert "libiio-utils" in run(script, packages, pluto)


def chrony_host(packages, bundle, root, *more):
    """Debian's settings in their order, with an NTS source out of reach in place of its pool."""
    debian = Path(packages["ROOT"], "usr/share/chrony/chrony.conf").read_text()
    kept = re.findall("^(?:confdir|makestep|maxupdateskew) .*", debian, re.MULTILINE)
    own = [f"pidfile {root}/pid", f"bindcmdaddress {root}/socket", "cmdport 0"]
    lines = [*own, *more, "server 127.0.0.9 nts", *kept]
    add_chrony(root, "\n".join(lines).replace("/etc/", f"{root}/etc/") + "\n")
    root.chmod(0o700)
    assert install(bundle, root).returncode == 0
    return f"exec chronyd -x -d -u root -f {root}/etc/chrony/chrony.conf 2>{root}/log"


@contextmanager
def running(command, environment):
    with subprocess.Popen(command, env=environment) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_chrony_follows_the_cpus_host_from_any_subnet_and_steps_when_that_does(
    packages, tmp_path, monkeypatch
):
    monkeypatch.setattr("bench.cluster.PATIENCE_S", 40)
    hosts, cpu, pi = bundles(tmp_path), tmp_path / "cpu", tmp_path / "pi"
    server = chrony_host(packages, hosts / "cpu", cpu, "manual")
    with (cpu / "etc/chrony/chrony.conf").open("a") as file:
        file.write("makestep 1 0\n")  # with -x a step is lost, and a slew is served at once
    client = chrony_host(packages, hosts / "pi", pi, f"bindacqaddress {ELSEWHERE}")
    addresses = "".join(f"ip address add {each} dev lo; " for each in (CPU_ADDRESS, ELSEWHERE))

    def ask(root, *words):
        command = ["chronyc", "-h", root / "socket", *words]
        return subprocess.run(command, env=packages, capture_output=True, text=True).stdout

    def samples():
        return int(re.search(r"good RX *: (\d+)|$", ask(pi, "ntpdata", CPU_ADDRESS))[1] or 0)

    with ExitStack() as stack:
        command = [*APART, "sh", "-ec", f"ip link set lo up; {addresses}{server}"]
        first = stack.enter_context(running(command, packages))
        wait_until((cpu / "socket").exists, "the server")
        beside = ["nsenter", f"--target={first.pid}", "--user", "--net", "--preserve-credentials"]
        stack.enter_context(running([*beside, "sh", "-c", client], packages))
        wait_until(lambda: samples() > 8, "Debian's three steps to be used up")
        assert f"Selected source {CPU_ADDRESS}" in (pi / "log").read_text()
        assert "200 OK" in ask(cpu, "settime", f"{datetime.now() + timedelta(days=1):%b %d, %Y %T}")
        # With -x it can only try.
        wait_until(lambda: "Could not step" in (pi / "log").read_text(), "a step")
