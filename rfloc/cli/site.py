"""`rfloc init` and `rfloc waveform`: write a site file, and export what its transmitters send."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rfloc.cli.options import Force, SiteFile


def init(
    path: Annotated[Path, Argument(metavar="SITE", help="The file to write.")] = Path("site.toml"),
    profile: Annotated[
        str, Option(metavar="NAME", help="thesis, usrp, usrp-one-link, b210 or pluto.")
    ] = "pluto",
    length: Annotated[float, Option(metavar="METRES", help="Along x.")] = 30.0,
    width: Annotated[float, Option(metavar="METRES", help="Along y.")] = 10.0,
    force: Force = False,
) -> None:
    """Write a commented site file for a corridor."""
    from rfloc.files.output import safe_output
    from rfloc.site.template import site_text

    text = site_text(profile, length, width)
    with safe_output(path, precious=True, force=force) as file:
        file.write(text.encode())
    echo(f"wrote {path}: profile {profile}, {length:g} x {width:g} m", err=True)


def waveform(
    site_file: SiteFile,
    tx: Annotated[str, Option(metavar="ID", help="A UE or a beacon.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="X.sigmf-meta")],
) -> None:
    """Export one cycle of what a UE or beacon sends, as SigMF."""
    from rfloc.files.sigmf.export import export_waveform
    from rfloc.site.load import load_site

    written = export_waveform(load_site(site_file), tx, output, inputs=[site_file])
    echo(f"wrote {written} and its samples", err=True)
