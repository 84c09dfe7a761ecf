"""The table of channel models."""

from collections.abc import Callable
from functools import partial

from rfloc.simulation.channels.clustered import Clustered
from rfloc.simulation.channels.corridor import Corridor
from rfloc.simulation.channels.free_space import FreeSpace
from rfloc.simulation.channels.imported import Imported
from rfloc.simulation.channels.outlined import Outlined
from rfloc.simulation.channels.paths import ChannelModel
from rfloc.simulation.channels.scenarios import INDOOR_3GPP, INDOOR_MMMAGIC
from rfloc.simulation.channels.surfaces import hiding_faces
from rfloc.site.schema import Site
from rfloc.site.simulation import ChannelName

CHANNELS: dict[ChannelName, Callable[[Site], ChannelModel]] = {
    "corridor": lambda site: (Outlined if len(hiding_faces(site.area)) else Corridor)(site),
    "free-space": FreeSpace,
    "3gpp-indoor": partial(Clustered, scenario=INDOOR_3GPP),
    "mmmagic-indoor": partial(Clustered, scenario=INDOOR_MMMAGIC),
    "imported": Imported,
}


def channel_of(site: Site) -> ChannelModel:
    return CHANNELS[site.simulation.channel](site)
