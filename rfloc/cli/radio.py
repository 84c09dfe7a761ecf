"""`rfloc radio`, `rfloc doctor` and `rfloc firmware`: looking after real radios."""

from pathlib import Path
from typing import Annotated, TypeAlias

from typer import Exit, Option, Typer, echo

from rfloc.base.errors import RflocError
from rfloc.cli.options import Force, SiteFile

NodeIds: TypeAlias = Annotated[
    list[str] | None,
    Option("--id", metavar="ID", help="Only this node; may be repeated. By default, every node."),
]

radio = Typer(no_args_is_help=True, help="Mute real radios, or set up their libraries.")


@radio.command()
def stop(site_file: SiteFile, ids: NodeIds = None) -> None:
    """Mute real radios that were left transmitting."""
    from rfloc.radio.open import stop_hardware
    from rfloc.radio.tuning import tuning_of
    from rfloc.site.load import load_site

    site = load_site(site_file)
    nodes = [site.node(id) for id in ids] if ids else [*site.transmitters, *site.aps]
    if not (real := [node for node in nodes if node.radio.is_hardware]):
        raise RflocError(f"{site_file}: none of these nodes has a real radio; check the site file")
    failures = 0
    for node in real:
        try:
            stop_hardware(tuning_of(site, node.id))
            print(f"{node.id}: mute", flush=True)
        except RflocError as error:  # one that is out of reach must not leave the others on
            echo(f"rfloc: {error}", err=True)
            failures += 1
    if failures:
        raise RflocError(f"{failures} of {len(real)} radios were not muted; pull their power")


@radio.command()
def link_soapy() -> None:
    """Give this virtual environment the system's SoapySDR."""
    from rfloc.radio import soapy

    print(f"linked SoapySDR from {soapy.link_soapy()}")


def doctor(
    site_file: SiteFile,
    ids: NodeIds = None,
    carriers: Annotated[
        str | None,
        Option(metavar="LOW:HIGH", help="Also compare carriers in this range: 5725MHz:5875MHz."),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.zip", help="Also write a file for a bug report.")
    ] = None,
) -> None:
    """Check this host and its radios, and say how to mend what is wrong. Sends no pilot."""
    from rfloc.deployment.doctor.carriers import carriers_within
    from rfloc.deployment.doctor.examination import examine
    from rfloc.deployment.doctor.report import gathering
    from rfloc.site.load import load_site

    site = load_site(site_file)
    carriers_hz = [] if carriers is None else carriers_within(carriers, site.signal)
    chosen = [site.node(id).id for id in ids or ()]
    with gathering(report, site, site_file) as gathered:
        for finding in examine(site, chosen, carriers_hz, gathered):
            print(finding, flush=True)
    states = [finding.state for finding in gathered.findings]
    failures, warnings = states.count("FAIL"), states.count("warn")
    if report:
        print(f"wrote {report}; it holds the site's layout and its radios' addresses, and no keys")
    advice = f", and {warnings} to look at" if warnings else ""
    print(f"{failures or 'nothing'} to mend{advice}")
    raise Exit(int(failures > 0))


def firmware(
    site_file: SiteFile,
    output: Annotated[Path, Option("-o", "--output", metavar="FOLDER", help="Where to write.")],
    force: Force = False,
) -> None:
    """Write the scripts, keys and systemd units for each Pluto and each host."""
    from rfloc.deployment.firmware.bundle import write_firmware

    for note in write_firmware(site_file, output, force):
        print(note)
