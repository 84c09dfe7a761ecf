"""A counter's jump is told from a beacon's arrival that Wi-Fi or a person has moved."""

import pytest

from rfloc.clock.offsets import CounterOffsets
from rfloc.model.parameters import Parameters
from rfloc.records.report import ReportBatch

BATCH = ReportBatch("ap0", 0)


@pytest.mark.parametrize(
    ("seen_ns", "mismatch", "jump_ns"),
    [
        ([10, 0, 10, 10, 0], 0.0, 0),
        ([10] * 20, 0.3, 0),
        ([8] * 3, 0.0, 8),
        ([100], 0.0, 100),
        ([-100], 0.3, -100),
    ],
    ids=["outliers", "a person", "a sample", "an edge", "an edge and a person"],
)
def test_a_small_jump_needs_confirming_and_a_large_one_does_not(seen_ns, mismatch, jump_ns):
    offsets = CounterOffsets(Parameters())
    for late_ns, changed in [(0, 0.0)] * 10 + [(each, mismatch) for each in seen_ns]:
        offsets.begin_epoch(BATCH)
        offsets.observe(BATCH, (40 + late_ns) * 1e-9, 0.5e-9**2, changed)
    assert offsets.recent_jump_s("ap0") * 1e9 == pytest.approx(jump_ns, abs=0.01)
    assert offsets.offset("ap0")[0] * 1e9 == pytest.approx(40 + jump_ns, abs=0.01)


@pytest.mark.parametrize(
    ("step_ns", "sigma_ns"), [(1, 0.02), (8, 3)], ids=["a strong beacon", "a faint one"]
)
def test_a_lasting_step_that_echoes_or_noise_explain_is_no_jump(step_ns, sigma_ns):
    offsets = CounterOffsets(Parameters())
    for late_ns in [0] * 10 + [step_ns] * 10:
        offsets.begin_epoch(BATCH)
        offsets.observe(BATCH, late_ns * 1e-9, (sigma_ns * 1e-9) ** 2, 0.0)
    assert offsets.recent_jump_s("ap0") == 0


@pytest.mark.parametrize("rate_hz", [10, 100])
def test_a_jump_is_shown_for_five_seconds_at_any_rate(rate_hz):
    offsets, shown = CounterOffsets(Parameters()), 0
    for epoch in range(8 * rate_hz):
        batch = ReportBatch("ap0", epoch * 10**9 // rate_hz)
        offsets.begin_epoch(batch)
        offsets.observe(batch, 100e-9 * (epoch >= rate_hz), 0.5e-9**2, 0.0)
        shown += bool(offsets.recent_jump_s("ap0"))
    assert shown / rate_hz == pytest.approx(5, abs=0.15)
