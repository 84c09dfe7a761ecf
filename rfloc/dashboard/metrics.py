"""A status in Prometheus' text format. docs/page.md lists the metrics."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from rfloc.records.status import SiteStatus

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
AP_STATES = ("ok", "degraded", "down")

Sample: TypeAlias = tuple[Mapping[str, str], float | None]

_AP_METRICS = (
    ("ap_rate_hertz", "rate_hz", "Snapshots that the AP reports on per second."),
    ("ap_level_dbfs", "level_dbfs", "Power of the loudest symbol at the AP."),
    ("ap_snr_decibels", "snr_db", "Signal-to-noise ratio at the AP."),
    ("ap_clock_offset_seconds", "clock_offset_s", "How far the AP's clock is off."),
    ("ap_drops_total", "drops", "Snapshots and reports of the AP that were dropped."),
)


def metrics_text(status: SiteStatus) -> str:
    return "".join(line for family in _families(status) for line in _lines(*family))


def _families(status: SiteStatus) -> Iterator[tuple[str, str, Iterable[Sample]]]:
    aps, ues = status.aps, status.ues
    yield "status_timestamp_seconds", "When this status was made.", [({}, status.time_s)]
    yield "epochs_total", "Epochs solved.", [({}, status.epochs)]
    yield "fixes_total", "Fixes made.", [({}, status.fixes)]
    drops = [({"cause": cause}, count) for cause, count in status.drops.items()]
    yield "drops_total", "Messages discarded, by cause.", drops
    states = [({"ap": ap.id, "state": s}, int(ap.state == s)) for ap in aps for s in AP_STATES]
    yield "ap_state", "1 for the state that the AP is in.", states
    for name, field, meaning in _AP_METRICS:
        yield name, meaning, [({"ap": ap.id}, getattr(ap, field)) for ap in aps]
    yield "ue_rate_hertz", "Fixes per second.", [({"ue": ue.id}, ue.rate_hz) for ue in ues]
    ages = [({"ue": ue.id}, status.time_s - ue.fix.time_s) for ue in ues if ue.fix]
    yield "ue_fix_age_seconds", "Time since the UE's latest fix.", ages


def _lines(name: str, meaning: str, samples: Iterable[Sample]) -> Iterator[str]:
    yield f"# HELP rfloc_{name} {meaning}\n"
    yield f"# TYPE rfloc_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    for labels, value in samples:
        if value is not None:  # unknown is left out, and never passes for zero
            pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
            yield f"rfloc_{name}{{{pairs}}} {value}\n" if pairs else f"rfloc_{name} {value}\n"


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
