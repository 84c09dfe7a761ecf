"""The result of one check."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from rfloc.base.errors import RflocError
from rfloc.radio.protocol import RadioBusyError
from rfloc.radio.tuning import tuning_of
from rfloc.site.schema import Site


@dataclass(frozen=True)
class Finding:
    """Unless the state is "ok", `detail` gives the cause, a semicolon, and the remedy."""

    state: Literal["ok", "warn", "FAIL"]
    subject: str
    check: str
    detail: str

    def __str__(self) -> str:
        return f"{self.state:5}{self.subject:9} {self.check:10}{self.detail}"


def fault(site: Site, id: str, check: str, error: RflocError) -> Finding:
    """A radio's error as a finding. One that another program holds may well be sound."""
    detail = str(error).removeprefix(f"{tuning_of(site, id).name}: ")
    return Finding("warn" if isinstance(error, RadioBusyError) else "FAIL", id, check, detail)


def listing(facts: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items())
