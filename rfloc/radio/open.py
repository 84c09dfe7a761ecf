"""From a node of the site file to its open radio.

Back ends are imported here by need, so that a node loads only the one that it uses.
"""

from rfloc.radio.limits import check_site
from rfloc.radio.protocol import Radio
from rfloc.radio.tuning import Tuning, tuning_of
from rfloc.site.schema import Site


def open_radio(site: Site, node_id: str) -> Radio:
    """Open and tune a node's radio. It stays silent until `transmit`.

    Raises:
        RadioError: It cannot be reached just now; trying again may help.
        RflocError: A library is missing, or the site asks for what a radio cannot do.
    """
    match site.node(node_id).radio.driver:
        case "simulated":
            from rfloc.radio.simulated import SimulatedRadio

            return SimulatedRadio(site, node_id)
        case "loopback":
            from rfloc.radio.loopback import LoopbackRadio

            return LoopbackRadio(site, node_id)
    check_site(site)
    return open_hardware(tuning_of(site, node_id))


def open_hardware(tuning: Tuning) -> Radio:
    from rfloc.radio.pluto import PlutoRadio
    from rfloc.radio.usrp import UsrpRadio

    return PlutoRadio(tuning) if tuning.settings.driver == "pluto" else UsrpRadio(tuning)


def stop_hardware(tuning: Tuning) -> None:
    """Mute a real radio, whoever left it on and whatever the site asks of it."""
    from rfloc.radio.pluto import stop_pluto
    from rfloc.radio.usrp import stop_usrp

    (stop_pluto if tuning.settings.driver == "pluto" else stop_usrp)(tuning)
