"""A site on two hosts, and their install.sh run under another root. hil/ uses these too."""

import os
import re
import shutil
import subprocess

from msgspec.structs import replace

from bench.cluster import write_site
from rfloc.deployment.firmware.bundle import write_firmware
from rfloc.site.network import Network
from tests.radio.common import all_on, with_radio
from tests.sites import corridor, with_hosts

CPU_ADDRESS = "192.0.2.10"
# The lines of Debian 12's chrony.conf that matter, in its order.
CHRONY = "confdir /etc/chrony/conf.d\nmakestep 1 3\n"


def bundles(folder):
    """The folders of the hosts "cpu" and "pi", which has a Pluto on USB."""
    site = with_hosts(with_radio(all_on(corridor(), "pluto"), "ap0", address="usb:1.4.5"), ap0="pi")
    site = replace(site, network=Network(reports=f"tcp://{CPU_ADDRESS}:5750", insecure=True))
    write_firmware(write_site(site, folder / "site.toml"), folder / "out")
    return folder / "out/hosts"


def add_chrony(root, settings=CHRONY):
    (root / "etc/chrony/conf.d").mkdir(parents=True)
    (root / "etc/chrony/chrony.conf").write_text(settings)
    return root


def install(bundle, root, has_rfloc=True, **answers):
    """With commands that only note how they were called, or else give these answers."""
    (stubs := root / "stubs").mkdir(parents=True, exist_ok=True)
    noted = ("id", "useradd", "groupadd", "chown", "systemctl", "udevadm", "rfloc")
    for name, answer in ({name: f"{name} $*" for name in noted} | answers).items():
        (stubs / name).write_text(f'#!/bin/sh\necho "{answer}"\n')
        (stubs / name).chmod(0o755)
    if has_rfloc:
        shutil.copytree(stubs, root / "opt/rfloc/bin", dirs_exist_ok=True)
    environment = {"PATH": f"{stubs}:{os.environ['PATH']}", "DESTDIR": str(root)}
    return subprocess.run(["sh", bundle / "install.sh"], env=environment, capture_output=True)


def environment_of(unit):
    """As systemd gives it, to a user whom `useradd` gave its default home."""
    pairs = re.findall(r"^Environment=(\w+)=(.*)", unit.read_text(), re.MULTILINE)
    return {"HOME": "/home/rfloc"} | dict(pairs)
