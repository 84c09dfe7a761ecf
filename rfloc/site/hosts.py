"""Which computer runs which nodes."""

from dataclasses import dataclass

from rfloc.base.errors import RflocError, suggest
from rfloc.base.text import some
from rfloc.site.network import NO_HOST
from rfloc.site.schema import Node, Site

CPU_HOST = "cpu"  # what the CPU node's host is called, unless `network.cpu_host` names it


@dataclass(frozen=True)
class Host:
    """One computer, and what it runs."""

    name: str
    nodes: tuple[Node, ...]
    has_cpu: bool

    @property
    def real_transmitters(self) -> list[Node]:
        """The nodes whose radio has to be muted if they are killed."""
        return [node for node in self.nodes if node.radio.is_hardware and node.role != "ap"]


def hosts_of(site: Site) -> list[Host]:
    """The CPU node's host, then the others. As in DNS, letter case does not tell hosts apart."""
    cpu_host = (site.network.cpu_host or CPU_HOST).casefold()
    nodes: dict[str, list[Node]] = {cpu_host: []}
    for node in site.nodes:
        nodes.setdefault((node.host or cpu_host).casefold(), []).append(node)
    nodes.pop(NO_HOST, None)
    return [Host(name, tuple(own), name == cpu_host) for name, own in nodes.items()]


def host_named(site: Site, name: str) -> Host:
    hosts = {host.name: host for host in hosts_of(site)}
    if name.casefold() not in hosts:
        raise RflocError(f'the site has no host "{name}"; {suggest(name.casefold(), hosts)}')
    return hosts[name.casefold()]


def own_host(site: Site, machine: str) -> Host:
    """The host that a computer of this name is. If the CPU node's has no name, it is any other."""
    hosts = hosts_of(site)
    names = {machine.casefold(), machine.casefold().partition(".")[0]}
    if found := [host for host in hosts if host.name in names]:
        return found[0]
    if site.network.cpu_host is None:
        return hosts[0]
    raise RflocError(
        f'this computer is called "{machine}", and the site\'s hosts are '
        f"{some([host.name for host in hosts])}; say which it is with --host"
    )
