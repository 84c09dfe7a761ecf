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
            metavar="NAME",
            help="stripe, pluto, b210, usrp, usrp-one-link, or the monograph's: thesis.",
        ),
    ] = "pluto",
    length: Annotated[
        float | None, Option(metavar="METRES", help="Along x; 30 by default, or 40 for stripes.")
    ] = None,
    width: Annotated[
        float | None, Option(metavar="METRES", help="Along y; 10 by default, or 3 for stripes.")
    ] = None,
    outline: Annotated[
        str | None,
        Option(metavar="CORNERS", help='A floor of any shape, in metres: "0,0 20,0 20,15 ...".'),
    ] = None,
    aps: Annotated[
        int | None, Option(metavar="N", help="Place so many APs where the error is least.")
    ] = None,
    height: Annotated[
        float | None, Option(metavar="METRES", help="Of a stripe's antennas; 2.6 by default.")
    ] = None,
    walls: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help='For stripes: "south,north", or "1,3" of an outline; the long ones by default.',
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Write a commented site file, with its APs and beacons placed."""
    from rfloc.base.errors import RflocError
    from rfloc.deployment.plan.advice import summary
    from rfloc.deployment.plan.placement import placed_site, usual_aps
    from rfloc.files.output import safe_output
    from rfloc.site import stripe_layout, template
    from rfloc.site.load import typed_area

    stripes = template.profile_named(profile).stripes
    if not stripes and (height is not None or walls is not None):
        raise RflocError("--height and --walls lay out stripes; add --profile stripe")
    if outline is None:
        usual_m = (40.0, 3.0) if stripes else (30.0, 10.0)
        area = template.corridor_area(
            usual_m[0] if length is None else length, usual_m[1] if width is None else width
        )
    elif length is None and width is None:
        area = typed_area(outline)
    else:
        raise RflocError("--outline gives the floor's size; leave out --length and --width")
    with safe_output(path, precious=True, force=force) as file:
        if stripes:
            height = stripe_layout.HEIGHT_M if height is None else height
            site = stripe_layout.stripe_site(template.bare_site(profile, area), height, walls, aps)
        elif aps is None and outline is None:
            site = template.corridor_site(profile, area)
        else:
            site = placed_site(profile, area, usual_aps(area) if aps is None else aps)
        said = "\n".join([summary(site), *(stripe_layout.cable_list(site) if stripes else ())])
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
