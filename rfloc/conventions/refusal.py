"""Hold a file against the usual conventions before any of it is solved."""

import logging
from collections.abc import Collection
from pathlib import Path

from rfloc.base.errors import RflocError
from rfloc.conventions.trial import OURS

log = logging.getLogger(__name__)


def object_to(path: str | Path, fault: str, is_fatal: bool, names: Collection[str]) -> None:
    """Refuse the file, or only warn if it may be of some use, or if the user has vouched for it."""
    if is_fatal and OURS not in names:
        raise RflocError(f"{path}: {fault}. To solve it all the same, give --convention {OURS}")
    log.warning(f"{path}: {fault}")
