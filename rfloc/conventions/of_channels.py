"""How other programs write a channel's phases, its antennas and its timing."""

from functools import partial
from typing import Any

import numpy as np

from rfloc.conventions.case import Case, editing, mapping
from rfloc.conventions.of_tones import Conventions, each_response, with_rows
from rfloc.conventions.sample import Sample, with_free_offset
from rfloc.conventions.trial import Convention, Table
from rfloc.files.channels.reader import StoredEpoch
from rfloc.model.geometry import RANGE
from rfloc.records.link import Timing


def table_for(timing: Timing) -> Table[Case[StoredEpoch]]:
    return _sign, _antennas, partial(_timings, timing)


def _sign(case: Case[StoredEpoch]) -> Conventions:
    yield Convention(
        "response were conjugated, as when its imaginary part is written first, or a delay t has "
        "the phase exp(+2j*pi*f*t)",
        each_response(np.conj),
        "conjugated",
    )
    falling = each_response(lambda response: response[:, ::-1])
    yield Convention("response had its tones in reverse order", falling, "tones-reversed")


def _antennas(case: Case[StoredEpoch]) -> Conventions:
    def backwards(row: dict[str, Any], ap: int) -> dict[str, Any]:
        count, response = case.site.aps[ap].antennas, row["response"]
        return {"response": np.concatenate([response[:count][::-1], response[count:]])}

    if any(ap.antennas > 1 for ap in case.site.aps):
        undo = mapping(partial(with_rows, backwards))
        yield Convention("each AP's antennas were in reverse order", undo, "antennas-reversed")


def _timings(timing: Timing, case: Case[StoredEpoch]) -> Conventions:
    if timing == "absolute":
        yield Convention(
            "an epoch's delays had a common offset",
            editing(with_free_offset),
            remedy='set timing to "common"',
        )
    if timing != "none" and not case.misfit.fits:
        yield Convention(
            "each look's delays had an offset of their own, as from Wi-Fi cards",
            editing(_untimed),
            remedy='set timing to "none"',
        )


def _untimed(sample: Sample) -> Sample:
    measured = sample.measured.copy()
    measured[RANGE] = False
    return sample._replace(measured=measured)
