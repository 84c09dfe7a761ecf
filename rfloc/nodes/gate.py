"""Who may connect to the CPU node, who may speak for which node, and who may calibrate."""

import ipaddress
import logging

import zmq
from zmq.utils import z85

from rfloc.base.text import some
from rfloc.nodes.keys import CALIBRATOR, Keys, key_name
from rfloc.nodes.wire import RefusedError
from rfloc.records.report import Trouble
from rfloc.site.network import NO_HOST, Network
from rfloc.site.schema import Site

log = logging.getLogger(__name__)


class Gate:
    """Each check raises RefusedError.

    Attributes:
        shut_out: The trouble of each node whose key is not listed.
    """

    def __init__(self, site: Site) -> None:
        self._network = site.network
        self._key_names = {node.id: key_name(node.id) for node in site.nodes}
        self._listed: dict[bytes, str] | None = None
        self.shut_out: dict[str, Trouble] = {}
        if site.network.keys is None:
            return
        keys = Keys(site.network.keys)
        self._listed = keys.listed(site)
        if unlisted := keys.unlisted(site):
            log.warning("shut out, as %s lacks their .key: %s", keys.folder, some(unlisted))
        for node in site.nodes:
            if (name := key_name(node.id)) in unlisted and (node.host or "").lower() != NO_HOST:
                self.shut_out[node.id] = Trouble(
                    f"it is shut out, as the CPU node's folder of keys lacks {name}.key"[:500],
                    "copy that file there and restart the CPU node, or take it out of the site",
                )

    def name_of(self, mechanism: bytes, credentials: list[bytes], address: str) -> str:
        """The name under which a connection's key is listed."""
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if self._listed and key in self._listed:
            return self._listed[key]
        raise RefusedError(
            "unlisted-key",
            "the CPU node does not know the key of a program on this host",
            "give it a key of this site, or copy its .key to the CPU node's host and restart that",
            address,
        )

    def check_node(self, node: str, frame: zmq.Frame) -> None:
        if node not in self._key_names:
            raise RefusedError(
                "unknown-node",
                "it runs, but the CPU node's site file has no such node",
                "copy one site file to every host, and restart the nodes",
                node if node.isprintable() else ascii(node),
            )
        own = self._key_names[node]
        if self._listed is not None and (key := frame.get("User-Id")) != own:
            raise RefusedError(
                "impostor",
                f"a process under its id uses the key {key!a:.200}, so the CPU node ignores it",
                f"copy the right {own:.200}.key_secret to its host, and restart it",
                node,
            )

    def check_calibrator(self, frame: zmq.Frame) -> None:
        address = address_of(frame)
        if self._listed is not None and frame.get("User-Id") != CALIBRATOR:
            cause = f"only the key {CALIBRATOR} may ask for channels or set a calibration"
            remedy = f"copy {CALIBRATOR}.key_secret from where you ran `rfloc keys`"
        elif self._listed is None and not is_own_host(address, self._network):
            cause = "without keys, only the CPU node's own host may calibrate"
            remedy = "run the command there, or give the site keys"
        else:
            return
        raise RefusedError("not-calibrator", cause, remedy, address)


def address_of(frame: zmq.Frame) -> str:
    return str(frame.get("Peer-Address"))


def is_own_host(peer: str, network: Network) -> bool:
    """Whether a connection came over loopback, where it may carry the address listened on."""
    address = ipaddress.ip_address(peer.partition("%")[0])
    address = getattr(address, "ipv4_mapped", None) or address
    own = (network.address(key).host for key in ("reports", "fixes"))
    return address.is_loopback or str(address) in own
