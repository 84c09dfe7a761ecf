"""Sites with real radios, and a user who does what a message says. hil/ uses these too."""

import re
import tomllib

import pytest
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.radio.protocol import RadioError
from rfloc.site.radio import RadioSettings

NOWHERE = {"pluto": "ip:127.0.0.1:1", "usrp": "serial=NONE"}


def change_nodes(site, change):
    groups = {name: getattr(site, name) for name in ("aps", "ues", "beacons")}
    return replace(site, **{name: tuple(map(change, group)) for name, group in groups.items()})


def with_radio(site, node_id, **settings):
    """The site, with these keys changed in one node's radio table."""

    def change(node):
        return replace(node, radio=replace(node.radio, **settings)) if node.id == node_id else node

    return change_nodes(site, change)


def all_on(site, driver):
    """Every node on one kind of radio, for tests that open none."""
    radio = RadioSettings(driver=driver, address=NOWHERE[driver])
    return change_nodes(site, lambda node: replace(node, radio=radio))


def with_signal(site, **keys):
    return replace(site, signal=replace(site.signal, **keys))


def refusal(call, *arguments):
    """The message of an error that only the user can mend."""
    with pytest.raises(RflocError) as caught:
        call(*arguments)
    assert not isinstance(caught.value, RadioError), caught.value
    return str(caught.value)


def follow(site, message):
    """The site after the first remedy of a refusal that is a setting, copied as it is written."""
    node_id, remedy = re.fullmatch(r'\w+ "(.*?)": .*; (.*)', message).groups()
    remedy = remedy.split(", or set ")[-1]
    pairs = re.findall(r'([\w.]+ = (?:"\w+"|[-\d.e]+))', remedy)
    changes = tomllib.loads("\n".join(pairs))
    if clock := re.search(r"master_clock_rate=\S+", remedy):
        changes["radio"] = {"address": f"{site.node(node_id).radio.address},{clock[0]}"}
    assert changes, f"no setting in: {remedy}"
    site = with_radio(site, node_id, **changes.get("radio", {}))
    site = with_signal(site, **changes.get("signal", {}))
    if "antennas" in changes:
        aps = (replace(ap, antennas=changes["antennas"]) for ap in site.aps)
        site = replace(site, aps=tuple(aps))
    site = replace(site, network=replace(site.network, **changes.get("network", {})))
    return replace(site, clock=replace(site.clock, **changes.get("clock", {})))
