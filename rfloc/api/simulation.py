"""Try a site out before it is built."""

from pathlib import Path

from rfloc.api.arguments import check_flag, check_site, count_of
from rfloc.base.arguments import expect, path_of
from rfloc.base.blas import one_blas_thread
from rfloc.simulation import recording as simulator
from rfloc.simulation.scenes import Scene
from rfloc.site.schema import Site


@one_blas_thread
def simulate(
    site: Site,
    folder: str | Path,
    scene: Scene = "walk",
    epochs: int | None = None,
    *,
    force: bool = False,
) -> Path:
    """Write a simulated recording of a "walk", "random" places or a "survey"; return its truth."""
    check_site(site)
    expect("scene", scene, (str,), 'give "walk", "random" or "survey"')
    check_flag("force", force)
    epochs = None if epochs is None else count_of("epochs", epochs)
    return simulator.simulate(site, path_of("folder", folder), scene, epochs, force=force)
