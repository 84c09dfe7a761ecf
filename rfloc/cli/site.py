"""`rfloc init` and `rfloc waveform`: write a site file, and export what its transmitters send."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from rfloc.cli.options import Force, SiteFile


def init(
    path: Annotated[Path, Argument(metavar="SITE", help="The file to write.")] = Path("site.toml"),
    profile: Annotated[
        str,
        Option(
            metavar="NAME", help="pluto, b210, usrp, usrp-one-link, or the monograph's: thesis."
        ),
    ] = "pluto",
    length: Annotated[
        float | None, Option(metavar="METRES", help="Along x; 30 by default.")
    ] = None,
    width: Annotated[float | None, Option(metavar="METRES", help="Along y; 10 by default.")] = None,
    outline: Annotated[
        str | None,
        Option(metavar="CORNERS", help='A floor of any shape, in metres: "0,0 20,0 20,15 ...".'),
    ] = None,
    aps: Annotated[
        int | None, Option(metavar="N", help="Place so many APs where the error is least.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented site file, with its APs and beacons placed."""
    from rfloc.base.errors import RflocError
    from rfloc.deployment.plan.advice import summary
    from rfloc.deployment.plan.placement import placed_site, usual_aps
    from rfloc.files.output import safe_output
    from rfloc.site import template
    from rfloc.site.load import typed_area

    if outline is None:
        area = template.corridor_area(
            30.0 if length is None else length, 10.0 if width is None else width
        )
    elif length is None and width is None:
        area = typed_area(outline)
    else:
        raise RflocError("--outline gives the floor's size; leave out --length and --width")
    with safe_output(path, precious=True, force=force) as file:
        if aps is None and outline is None:
            site = template.corridor_site(profile, area)
        else:
            site = placed_site(profile, area, usual_aps(area) if aps is None else aps)
        said = summary(site)
        file.write(template.text_of(profile, site).encode())
    echo(f"wrote {path}: profile {profile}, {said}", err=True)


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
