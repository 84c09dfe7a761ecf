"""Save a Matplotlib figure. Figures are made without pyplot, so no screen is needed."""

import logging
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from rfloc.base.errors import RflocError
from rfloc.files.output import Inputs, safe_output

FORMATS = ("png", "pdf", "svg")
DOTS_PER_INCH = 120
MISSING_GLYPH = "missing from"  # in Matplotlib's warning, of which there is one for each character

log = logging.getLogger(__name__)


def save_figure(figure: Figure, path: str | Path, inputs: Inputs = ()) -> None:
    """Write a figure in the format that the file's name ends in."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise RflocError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    with safe_output(path, inputs=inputs) as file, warnings.catch_warnings(record=True) as said:
        figure.savefig(file, format=kind, dpi=DOTS_PER_INCH)
    others = [str(each.message) for each in said if MISSING_GLYPH not in str(each.message)]
    if len(others) < len(said):
        others.append("the font lacks some characters of the ids; set font.family in matplotlibrc")
    for text in dict.fromkeys(others):
        log.warning(f"{path}: {text}")


def literal(text: str) -> str:
    """Someone's id as a label that Matplotlib neither typesets nor leaves out of a legend."""
    return ("\u200a" if text.startswith("_") else "") + text.replace("$", r"\$")
