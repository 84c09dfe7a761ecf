"""Real-time indoor positioning with software-defined radios.

The names here are the Python API, and keep working in every later release: see docs/python.md.
Submodules may change. The names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rfloc.analysis.evaluation import Evaluation as Evaluation
    from rfloc.api import Positioner as Positioner
    from rfloc.api import calibrate as calibrate
    from rfloc.api import evaluate as evaluate
    from rfloc.api import load_calibration as load_calibration
    from rfloc.api import plot_evaluation as plot_evaluation
    from rfloc.api import replay as replay
    from rfloc.api import save_fixes as save_fixes
    from rfloc.api import simulate as simulate
    from rfloc.api import snapshot_samples as snapshot_samples
    from rfloc.api import solve as solve
    from rfloc.api import transmit_cycle as transmit_cycle
    from rfloc.base.errors import RflocError as RflocError
    from rfloc.files.calibration import Calibration as Calibration
    from rfloc.records.fix import Fix as Fix
    from rfloc.records.snapshot import Snapshot as Snapshot
    from rfloc.site.load import load_site as load_site
    from rfloc.site.schema import Site as Site

_HOMES = {
    "Calibration": "files.calibration",
    "Evaluation": "analysis.evaluation",
    "Fix": "records.fix",
    "Positioner": "api",
    "RflocError": "base.errors",
    "Site": "site.schema",
    "Snapshot": "records.snapshot",
    "calibrate": "api",
    "evaluate": "api",
    "load_calibration": "api",
    "load_site": "site.load",
    "plot_evaluation": "api",
    "replay": "api",
    "save_fixes": "api",
    "simulate": "api",
    "snapshot_samples": "api",
    "solve": "api",
    "transmit_cycle": "api",
}


if not TYPE_CHECKING:  # so that a type checker still flags a misspelt name
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rfloc' has no attribute {name!r}")
        return getattr(importlib.import_module(f"rfloc.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
