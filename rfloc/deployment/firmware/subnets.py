"""A USB subnet for each Pluto, and SSH settings that reach it. They all ship with one address."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, IPv4Network, ip_address

from rfloc.base.errors import RflocError
from rfloc.deployment.firmware.templates import fill
from rfloc.site.schema import Node, Site

FACTORY = IPv4Address("192.168.2.1")
SPARE = [IPv4Network(f"192.168.{third}.0/24") for third in (*range(3, 255), 2)]


def usb_addresses(site: Site, plutos: Sequence[Node]) -> dict[str, IPv4Address]:
    """The site's own address where it is the first in its subnet, and else one in a spare."""
    given = {node.id: _ipv4((node.radio.address or "").removeprefix("ip:")) for node in plutos}
    lan = _ipv4(site.network.address("reports").host)
    taken = {_subnet(lan)} if lan else set()
    addresses = {}
    for id, address in given.items():
        if address and _subnet(address) not in taken:
            addresses[id] = address
            taken.add(_subnet(address))
    spare = [subnet for subnet in SPARE if subnet not in taken]
    if len(homeless := [id for id in given if id not in addresses]) > len(spare):
        raise RflocError(
            f"{len(homeless)} Plutos need a subnet and {len(spare)} are spare; give each its own "
            'in radio.address, such as "ip:10.1.2.1"'
        )
    return addresses | {id: subnet[1] for id, subnet in zip(homeless, spare, strict=False)}


def ssh_files(
    addresses: Mapping[str, IPv4Address], names: Mapping[str, str], notes: list[str]
) -> dict[str, bytes]:
    """Settings for `ssh -F`. What the user should know is added to `notes`."""
    if not addresses:
        return {}
    notes += [
        f"{id}: it keeps {FACTORY}, the address of every new Pluto; set it up last, or unplug it "
        "while you set up another"
        for id, address in addresses.items()
        if address in _subnet(FACTORY) and len(addresses) > 1
    ]
    hosts = {"new-pluto": FACTORY} | {f"rfloc-{names[id]}": at for id, at in addresses.items()}
    lines = "".join(f"Host {host}\n    HostName {address}\n" for host, address in hosts.items())
    return {"pluto/ssh_config": fill("pluto/ssh_config", hosts=lines, names=" ".join(hosts))}


def _ipv4(text: str) -> IPv4Address | None:
    """An address that a unit could take."""
    try:
        address = ip_address(text)
    except ValueError:
        return None
    if isinstance(address, IPv4Address) and not address.is_loopback and 0 < address.packed[3] < 255:
        return address
    return None


def _subnet(address: IPv4Address) -> IPv4Network:
    return IPv4Network((address, 24), strict=False)
