"""What goes onto the hosts: a systemd unit for each node, and chrony's settings."""

from collections.abc import Mapping
from ipaddress import ip_network

from rfloc.deployment.firmware.templates import fill
from rfloc.site.schema import Site

SITE_FILE = "site.toml"


def host_files(site: Site, names: Mapping[str, str]) -> dict[str, bytes]:
    """`names` holds each node's id, reduced to what a unit may be called."""
    files = {"rfloc-cpu.service": _unit("cpu", f"cpu {SITE_FILE}")}
    for node in site.nodes:
        role, which = node.role, f"{SITE_FILE} {_quote(f'--id={node.id}')}"
        mute = node.radio.is_hardware and role != "ap"
        files[f"rfloc-{role}-{names[node.id]}.service"] = _unit(
            role,
            f"{role} {which}",
            # This also runs after a crash or a SIGKILL, when the node could not mute its radio.
            f"ExecStopPost=-/opt/rfloc/bin/rfloc radio stop {which}" if mute else "",
        )
    cpu = site.network.address("reports")
    if not cpu.is_loopback:  # or else there is one host, with one clock
        subnet = ip_network((cpu.host, 64 if cpu.is_ipv6 else 24), strict=False)
        files["chrony-server.conf"] = fill("host/chrony-server.conf", subnet=subnet)
        files["chrony-client.conf"] = fill("host/chrony-client.conf", server=cpu.host)
    return files


def _unit(role: str, arguments: str, after_stop: str = "") -> bytes:
    return fill("host/rfloc.service", role=role, arguments=arguments, after_stop=after_stop)


def _quote(argument: str) -> str:
    """As one word of a command in a unit, where % and $ are expanded even between quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$"})
    return f'"{argument.translate(escapes)}"'
