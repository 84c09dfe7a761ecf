"""Write a site's whole folder of firmware. Nothing is written unless all of it can be."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.base.text import some
from rfloc.deployment.firmware.hosts import SECRET_SUFFIXES, Files, host_bundle, node_units
from rfloc.deployment.firmware.pluto import pluto_files
from rfloc.deployment.firmware.subnets import ssh_files, usb_addresses
from rfloc.deployment.firmware.templates import fill
from rfloc.files.output import check_output, safe_output
from rfloc.nodes.keys import Keys
from rfloc.radio.limits import check_site
from rfloc.site.hosts import hosts_of
from rfloc.site.load import load_site
from rfloc.site.schema import Site

PARTS = ("pluto", "hosts", "host")
LONGEST_NAME = 48  # leaves room for a prefix and a number in a host name's 63 characters


def write_firmware(site_file: Path, folder: Path, force: bool = False) -> list[str]:
    """Return what the user should know, a line each."""
    site = load_site(site_file)
    check_site(site)
    names = _plain_names(node.id for node in site.nodes)
    plutos = [node for node in site.nodes if node.radio.driver == "pluto"]
    addresses = usb_addresses(site, plutos)
    files: Files = {"README.md": fill("README.md")}
    notes: list[str] = []
    files |= ssh_files(addresses, names, notes)
    files |= {f"host/{name}": data for name, data in node_units(site, names).items()}
    for node in plutos:
        name, address = names[node.id], addresses[node.id]
        made = pluto_files(site, node.id, f"rfloc-{name}", address)
        files |= {f"pluto/{name}/{file}": data for file, data in made.items()}
        if node.radio.address != f"ip:{address}":
            notes.append(
                f"{node.id}: its config.txt gives it a subnet of its own; if you copy that onto "
                f'it and reach it over USB, set radio.address = "ip:{address}"'
            )
    files |= _bundles(site_file, site, notes)
    for path in files:
        check_output(folder / path, inputs=[site_file], precious=True, force=force)
    _check_copies(files, folder)
    for path, data in files.items():
        with safe_output(folder / path, force=force) as file:
            if path.endswith(SECRET_SUFFIXES):
                os.fchmod(file.fileno(), 0o600)
            if isinstance(data, bytes):
                file.write(data)
                continue
            with data.open("rb") as source:
                shutil.copyfileobj(source, file)
    if not plutos:
        notes.append('no node has radio.driver = "pluto", so there is nothing for Plutos')
    earlier = filter(Path.is_file, (path for part in PARTS for path in folder.glob(f"{part}/**/*")))
    if stale := sorted({str(path.relative_to(folder)) for path in earlier} - files.keys()):
        notes.append(f"not of this site, and left as they were: {some(stale)}")
    return [*notes, f"wrote {len(files)} files; {folder / 'README.md'} says where each goes"]


def _bundles(site_file: Path, site: Site, notes: list[str]) -> Files:
    """Each host's folder. What the user should know is added to `notes`."""
    if site.network.keys and not Path(site.network.keys).exists():
        Keys(site.network.keys).create(site)
        notes.append(f"made the site's keys in {site.network.keys}")
    hosts = hosts_of(site)
    files: Files = {}
    names = _plain_names(host.name for host in hosts)
    for host in hosts:
        own, remarks = host_bundle(site_file, site, host)
        files |= {f"hosts/{names[host.name]}/{name}": data for name, data in own.items()}
        notes += remarks
    if len(hosts) > 1 and site.network.address("reports").is_loopback:
        notes.append(
            "network.reports is a loopback address, which no other computer can reach; give the "
            "address of the CPU node's host"
        )
    return files


def _check_copies(files: Files, folder: Path) -> None:
    """Each host that simulates gets its own copy of a file of paths, which may be large."""
    size = 0
    for name, source in files.items():
        if isinstance(source, Path):
            with source.open("rb") as file:  # which also shows that it may be read
                size += file.seek(0, os.SEEK_END)
            size -= (folder / name).stat().st_size if (folder / name).is_file() else 0
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if size > (free := shutil.disk_usage(existing).free):
        raise RflocError(
            f"{folder}: the hosts' files need {size / 1e6:,.0f} MB, and {free / 1e6:,.0f} MB are "
            "free; make room, or choose another place"
        )


def _plain_names(ids: Iterable[str]) -> dict[str, str]:
    """Each id in lower-case letters, digits and hyphens, which any tool takes as it is."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for id in ids:
        name = stem = "-".join(re.findall("[a-z0-9]+", id.lower()[:LONGEST_NAME])) or "node"
        number = 1
        while name in taken:
            number += 1
            name = f"{stem}-{number}"
        names[id] = name
        taken.add(name)
    return names
