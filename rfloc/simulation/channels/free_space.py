"""The direct path alone."""

import numpy as np

from rfloc.simulation.channels.paths import Ends, Paths, Rays, friis, length, trace, unit
from rfloc.site.schema import Site


class FreeSpace:
    def __init__(self, site: Site) -> None:
        self._wavelength_m = site.signal.wavelength_m

    def paths(self, link: Ends) -> Paths:
        direct_m = (link.ap_m - link.tx_m)[None]
        amplitudes = friis(length(direct_m), self._wavelength_m).astype(complex)
        rays = Rays(link.tx_m[None], np.zeros(1), amplitudes, unit(direct_m))
        return trace(rays, link, self._wavelength_m)
