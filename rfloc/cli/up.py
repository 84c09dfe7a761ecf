"""`rfloc up`: all of this host's nodes, as one command."""

import logging
import os
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from rfloc.base.errors import RflocError
from rfloc.cli import nodes
from rfloc.cli.cpu import FixesFile, HeldFile, ReportsFile, run_cpu
from rfloc.cli.options import Method, NoTrack, SiteFile

if TYPE_CHECKING:
    from rfloc.site.hosts import Host
    from rfloc.site.schema import Site

log = logging.getLogger(__name__)


def up(
    site_file: SiteFile,
    host_name: Annotated[
        str | None,
        Option("--host", metavar="NAME", help="This host's name in the site file, if another."),
    ] = None,
    method: Method = "default",
    no_track: NoTrack = False,
    output: FixesFile = None,
    log_file: ReportsFile = None,
    held_file: HeldFile = None,
    record: nodes.RecordFolder = None,
    channels_only: nodes.ChannelsOnly = False,
    record_for: nodes.RecordFor = None,
    record_size: nodes.RecordSize = None,
    logs: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Give each node a log file, in place of the one log."),
    ] = None,
) -> None:
    """Run all of this host's nodes, and replace any that dies or hangs, until Ctrl-C."""
    stop = nodes.start_node("up")
    from rfloc.deployment.launcher.front import run_behind
    from rfloc.files.recorder import RecordingPlan
    from rfloc.site.hosts import host_named, own_host
    from rfloc.site.load import load_site

    site = load_site(site_file)
    host = host_named(site, host_name) if host_name else own_host(site, socket.gethostname())
    if not host.has_cpu and (no_track or output or log_file or held_file):
        raise RflocError(
            f'the CPU node does not run on the host "{host.name}"; give --no-track, -o, --log '
            "and --calibration where it does"
        )
    if record and not any(node.role == "ap" for node in host.nodes):
        raise RflocError(f'no AP runs on the host "{host.name}"; give --record where one does')
    plan = RecordingPlan.from_flags(record, channels_only, record_for, record_size)
    if logs:
        logs.mkdir(parents=True, exist_ok=True)
    commands: dict[str, Callable[..., None]] = {
        "cpu": partial(
            run_cpu, site_file, method, no_track, output, log_file, held_file, announce=True
        ),
        "ap": partial(nodes.run_ap, site_file, method=method, plan=plan),
        "ue": partial(nodes.ue, site_file),
        "beacon": partial(nodes.beacon, site_file),
    }
    if not run_behind(partial(_supervise, site, host, method, commands, logs), stop):
        raise Exit(1)


def _supervise(
    site: "Site",
    host: "Host",
    method: str,
    commands: dict[str, Callable[..., None]],
    logs: Path | None,
) -> None:
    stop = nodes.start_node("up")
    with stop.at_once():
        from rfloc.base.text import some
        from rfloc.deployment.launcher.preparation import (
            check_host,
            excuse_compiling,
            mute,
            warm_up,
        )
        from rfloc.deployment.launcher.supervisor import Job, supervise

        check_host(site, host, method)
        names = ["the CPU node"] * host.has_cpu + [node.id for node in host.nodes]
        log.info("starting %s", some(names, 16))
        if simulated := [node.id for node in host.nodes if node.radio.driver == "simulated"]:
            which = "all" if len(simulated) == len(host.nodes) else some(simulated)
            log.info("simulated radios: %s", which)
        warm_up(site, host, method)
        excuse_compiling()
    jobs = [Job("cpu", "cpu", partial(_run, "cpu", "cpu", commands["cpu"], logs))] * host.has_cpu
    for node in host.nodes:
        run = partial(_run, node.id, node.role, partial(commands[node.role], node.id), logs)
        muting = partial(mute, site, node.id) if node in host.real_transmitters else None
        jobs.append(Job(node.id, node.role, run, muting))
    if not host.has_cpu:
        print(
            f"The CPU node's host serves the live page, at {site.network.page}\n",
            end="",
            flush=True,
        )
    supervise(jobs, stop)


def _run(name: str, role: str, command: Callable[[], None], logs: Path | None) -> None:
    from rfloc.base.text import file_stem
    from rfloc.deployment.launcher.children import STDERR, STDOUT, redirect

    if logs:
        streams = (STDERR,) if role == "cpu" else (STDOUT, STDERR)
        redirect(logs / f"{file_stem(name)}.log", *streams)
    elif role == "ue":  # its ten fixes a second would drown the one log
        redirect(Path(os.devnull), STDOUT)
    command()
