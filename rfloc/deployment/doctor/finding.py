"""The result of one check."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """Unless the state is "ok", `detail` gives the cause, a semicolon, and the remedy."""

    state: Literal["ok", "warn", "FAIL"]
    subject: str
    check: str
    detail: str

    def __str__(self) -> str:
        return f"{self.state:5}{self.subject:9} {self.check:10}{self.detail}"


def listing(facts: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items())
