"""From a node of the site file to its open radio."""

from importlib import import_module

from rfloc.radio.protocol import Radio
from rfloc.site.schema import Site

# By name, so that a node loads neither the simulator nor a vendor's library unless it uses them.
_BACK_ENDS = {
    "simulated": ("rfloc.radio.simulated", "SimulatedRadio"),
    "loopback": ("rfloc.radio.loopback", "LoopbackRadio"),
    "pluto": ("rfloc.radio.pluto", "open_pluto"),
    "usrp": ("rfloc.radio.usrp", "open_usrp"),
}


def open_radio(site: Site, node_id: str) -> Radio:
    """Open and tune a node's radio. It stays silent until `transmit`.

    Raises:
        RadioError: It cannot be reached just now; trying again may help.
        RflocError: A library is missing, or the site asks for what the radio cannot do.
    """
    module, name = _BACK_ENDS[site.node(node_id).radio.driver]
    radio: Radio = getattr(import_module(module), name)(site, node_id)
    return radio
