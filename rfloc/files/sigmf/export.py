"""Export a transmitter's waveform as SigMF, for other programs to send."""

from pathlib import Path

import msgspec

from rfloc.base.errors import RflocError
from rfloc.files.output import Inputs, safe_output
from rfloc.files.sigmf.member import Member
from rfloc.files.sigmf.metadata import DATA, META, Capture, header_for, read_header
from rfloc.site.schema import Site
from rfloc.waveform.burst import transmit_cycle
from rfloc.waveform.schedule import snapshot_samples


def export_waveform(site: Site, tx_id: str, path: str | Path, inputs: Inputs = ()) -> Path:
    """Write one whole cycle of a UE or beacon, and return the metadata's path.

    An earlier export is replaced; a recording is not.
    """
    base = str(path).removesuffix(META).removesuffix(DATA)
    meta, data = Path(base + META), Path(base + DATA)
    header = msgspec.structs.replace(
        header_for(site, channels=1), transmitter=tx_id, snapshot_samples=snapshot_samples(site)
    )
    document = {
        "global": header,
        "captures": [Capture(start=0, carrier_hz=site.signal.carrier_hz)],
        "annotations": [],
    }
    cycle = transmit_cycle(site, tx_id)
    inputs, force = list(inputs), _is_export(meta)
    with (
        safe_output(meta, inputs=inputs, force=force) as meta_file,
        safe_output(data, inputs=inputs, force=force) as data_file,
    ):
        meta_file.write(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
        meta_file.flush()  # so that a full disk shows before either file is replaced
        data_file.write(cycle.astype("<c8").tobytes())
    return meta


def _is_export(meta: Path) -> bool:
    try:
        return read_header(Member.of_file(meta)).transmitter is not None
    except (OSError, RflocError):
        return False
