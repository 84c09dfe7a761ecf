"""A node's `radio` table in the site file."""

from typing import Literal

from rfloc.site.section import Section


class RadioSettings(Section, frozen=True):
    """Which radio a node uses."""

    driver: Literal["simulated", "loopback"] = "simulated"
