"""What goes onto each host: its unit, the site file, its keys, and settings of chrony and udev."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from rfloc.base.text import read_text, some
from rfloc.dashboard.controls import marks_file
from rfloc.deployment.firmware.templates import fill
from rfloc.nodes.keys import Keys
from rfloc.site.hosts import Host
from rfloc.site.load import MAX_SITE_CHARS
from rfloc.site.schema import Node, Site
from rfloc.site.toml import with_text

SITE_FILE = "site.toml"
KEYS = "keys"
HOLD = "--calibration /var/lib/rfloc/calibration.json"  # a service cannot write to /etc
SECRET_SUFFIXES = (".key_secret", ".token")
MQTT_FILES = {  # the secret ones have those suffixes
    "password_file": "mqtt/password.token",
    "ca_file": "mqtt/ca.pem",
    "cert_file": "mqtt/client.pem",
    "key_file": "mqtt/client.key_secret",
}

Files: TypeAlias = dict[str, bytes | Path]  # by name: the content, or a file to copy


def host_bundle(site_file: Path, site: Site, host: Host) -> tuple[Files, list[str]]:
    """One host's files, and what the user should know."""
    text, notes, shut_out = read_text(site_file, MAX_SITE_CHARS), [], []
    sources: dict[str, Path] = {}
    simulates = any(node.radio.driver == "simulated" for node in host.nodes)
    for key, path, needed in (
        ("image", site.area.image, host.has_cpu),
        ("paths_file", site.simulation.paths_file, simulates),
    ):
        if path:
            text = with_text(text, key, name := key + Path(path).suffix)
            sources |= {name: Path(path)} if needed else {}
    for key, name in MQTT_FILES.items():
        if path := getattr(site.mqtt, key, None):
            text = with_text(text, key, name)
            sources |= {name: Path(path)} if host.has_cpu else {}
    if host.has_cpu and marks_file(site_file).exists():
        sources[marks_file(Path(SITE_FILE)).name] = marks_file(site_file)
    if site.mqtt and host.has_cpu:
        notes.append(f'host "{host.name}" publishes by MQTT: install rfloc there with [mqtt]')
    if site.network.keys:
        text, keys = with_text(text, "keys", KEYS), Keys(site.network.keys)
        sources |= {f"{KEYS}/{path.name}": path for path in keys.needed_on(site, host)}
        shut_out = [f"{KEYS}/{name}.key" for name in keys.unlisted(site) if host.has_cpu]
    if missing := [str(path) for path in sources.values() if not path.is_file()]:
        notes.append(f'host "{host.name}": its bundle lacks what is not here: {some(missing)}')
    files: Files = {SITE_FILE: text.encode()}
    files |= {name: path for name, path in sources.items() if path.is_file()}
    script = fill("host/install.sh", files=shlex.join(files), shut_out=shlex.join(shut_out))
    command = f"up {SITE_FILE} {_quote(f'--host={host.name}')}" + f" {HOLD}" * host.has_cpu
    files |= {
        "install.sh": script,
        "rfloc.service": _unit("nodes", command, host.real_transmitters),
    }
    if chrony := _chrony(site):
        files["chrony.conf"] = chrony[f"chrony-{'server' if host.has_cpu else 'client'}.conf"]
    return files | _udev(host.nodes), notes


def node_units(site: Site, names: Mapping[str, str]) -> dict[str, bytes]:
    """A unit for each node by itself. `names` holds each id as a unit may be called."""
    files = {"rfloc-cpu.service": _unit("cpu node", f"cpu {SITE_FILE} {HOLD}", [])}
    for node in site.nodes:
        sends = node.radio.is_hardware and node.role != "ap"
        files[f"rfloc-{node.role}-{names[node.id]}.service"] = _unit(
            f"{node.role} node", f"{node.role} {SITE_FILE} {_ids([node])}", [node] * sends
        )
    return files | _chrony(site) | _udev(site.nodes)


def _chrony(site: Site) -> dict[str, bytes]:
    cpu = site.network.address("reports")
    if cpu.is_loopback:  # one computer, with one clock
        return {}
    anyone = "::/0" if cpu.is_ipv6 else "0/0"
    return {
        "chrony-server.conf": fill("host/chrony-server.conf", server=cpu.host, anyone=anyone),
        "chrony-client.conf": fill("host/chrony-client.conf", server=cpu.host),
    }


def _udev(nodes: Sequence[Node]) -> dict[str, bytes]:
    if any((node.radio.address or "").startswith("usb:") for node in nodes):
        return {"pluto.rules": fill("host/pluto.rules")}
    return {}


def _unit(what: str, arguments: str, transmitters: Sequence[Node]) -> bytes:
    # This also runs after a crash or a SIGKILL, when no node could mute its radio.
    mute = f"ExecStopPost=-/opt/rfloc/bin/rfloc radio stop {SITE_FILE} {_ids(transmitters)}"
    after_stop = mute if transmitters else ""
    return fill("host/rfloc.service", what=what, arguments=arguments, after_stop=after_stop)


def _ids(nodes: Sequence[Node]) -> str:
    return " ".join(_quote(f"--id={node.id}") for node in nodes)


def _quote(argument: str) -> str:
    """As one word of a command in a unit, where % and $ are expanded even between quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$"})
    return f'"{argument.translate(escapes)}"'
