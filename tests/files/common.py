"""Small recordings for tests, written without rfloc's own writer."""

import json
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from rfloc.base.errors import RflocError
from rfloc.cli.main import build

ROOT = Path(__file__).parents[2]
VERSION_1 = ROOT / "tests" / "samples" / "files-v1"
RATE_HZ = 30.72e6
NOON_NS = 1_735_732_800 * 10**9  # 2025-01-01T12:00:00Z


def noise(antennas, samples, seed=0):
    parts = np.random.default_rng(seed).uniform(-0.9, 0.9, (antennas, 2 * samples))
    return parts.astype(np.float32).view(np.complex64)


def interleave(iq, part="<f4"):
    """Samples as a file holds them."""
    part, values = np.dtype(part), np.stack([iq.T.real, iq.T.imag], axis=-1).astype(float)
    if part.kind != "f":
        values = np.rint((values + (part.kind == "u")) * 2 ** (8 * part.itemsize - 1))
    return values.astype(part).tobytes()


def write_sigmf(base, iq, captures=({},), datatype="cf32_le", part="<f4", **fields):
    """Keys are given without their `core:`."""
    header = {"datatype": datatype, "version": "1.2.0", "sample_rate": RATE_HZ}
    header |= {"num_channels": len(iq)} | fields
    meta = {
        "annotations": [{"core:sample_start": 0, "core:comment": 'a "]}" to trip a parser'}],
        "captures": [_core({"sample_start": 0} | capture) for capture in captures],
        "global": _core(header),
    }
    base.parent.mkdir(exist_ok=True)
    Path(f"{base}.sigmf-meta").write_text(json.dumps(meta, indent=1))
    Path(f"{base}.sigmf-data").write_bytes(interleave(iq, part))
    return Path(f"{base}.sigmf-meta")


def _core(fields):
    return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}


def rfloc(*arguments):
    """Run a command in this process, and return all that it printed."""
    result = CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(call, *arguments, **keywords):
    """The message with which a call is refused."""
    try:
        call(*arguments, **keywords)
    except RflocError as error:
        return str(error)
    raise AssertionError("it was accepted")
