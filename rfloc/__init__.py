"""Real-time indoor positioning with software-defined radios.

The names here are the Python API, and keep working in every later release: see docs/python.md.
Submodules may change. The names load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from rfloc.analysis.evaluation import Evaluation as Evaluation
    from rfloc.api.commands import calibrate as calibrate
    from rfloc.api.commands import load_calibration as load_calibration
    from rfloc.api.commands import replay as replay
    from rfloc.api.commands import save_fixes as save_fixes
    from rfloc.api.commands import snapshot_samples as snapshot_samples
    from rfloc.api.commands import solve as solve
    from rfloc.api.commands import transmit_cycle as transmit_cycle
    from rfloc.api.evaluation import evaluate as evaluate
    from rfloc.api.evaluation import evaluate_links as evaluate_links
    from rfloc.api.evaluation import plot_evaluation as plot_evaluation
    from rfloc.api.live import live_fixes as live_fixes
    from rfloc.api.positioner import Positioner as Positioner
    from rfloc.api.simulation import plan as plan
    from rfloc.api.simulation import simulate as simulate
    from rfloc.api.stages import read_channels as read_channels
    from rfloc.api.stages import read_links as read_links
    from rfloc.api.stages import read_snapshots as read_snapshots
    from rfloc.api.study import sweep as sweep
    from rfloc.api.tables import as_table as as_table
    from rfloc.base.errors import RflocError as RflocError
    from rfloc.files.calibration import Calibration as Calibration
    from rfloc.ranging.paths import paths_from_grid as paths_from_grid
    from rfloc.records.channel import Channel as Channel
    from rfloc.records.fix import Fix as Fix
    from rfloc.records.link import LinkEstimate as LinkEstimate
    from rfloc.records.report import Path as Path
    from rfloc.records.snapshot import Snapshot as Snapshot
    from rfloc.site.load import load_site as load_site
    from rfloc.site.schema import Site as Site

_HOMES = {
    "Calibration": "files.calibration",
    "Channel": "records.channel",
    "Evaluation": "analysis.evaluation",
    "Fix": "records.fix",
    "LinkEstimate": "records.link",
    "Path": "records.report",
    "Positioner": "api.positioner",
    "RflocError": "base.errors",
    "Site": "site.schema",
    "Snapshot": "records.snapshot",
    "as_table": "api.tables",
    "calibrate": "api.commands",
    "evaluate": "api.evaluation",
    "evaluate_links": "api.evaluation",
    "live_fixes": "api.live",
    "load_calibration": "api.commands",
    "load_site": "site.load",
    "paths_from_grid": "ranging.paths",
    "plan": "api.simulation",
    "plot_evaluation": "api.evaluation",
    "read_channels": "api.stages",
    "read_links": "api.stages",
    "read_snapshots": "api.stages",
    "replay": "api.commands",
    "save_fixes": "api.commands",
    "simulate": "api.simulation",
    "snapshot_samples": "api.commands",
    "solve": "api.commands",
    "sweep": "api.study",
    "transmit_cycle": "api.commands",
}


if not TYPE_CHECKING:  # so that a type checker still flags a misspelt name
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rfloc' has no attribute {name!r}")
        return getattr(importlib.import_module(f"rfloc.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
