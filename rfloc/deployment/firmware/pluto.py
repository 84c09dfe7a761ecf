"""What goes onto one Pluto: boot variables, config.txt, and a stand-alone transmitter."""

import gzip
import shlex
from ipaddress import IPv4Address

import numpy as np

from rfloc.deployment.firmware.templates import fill
from rfloc.radio.limits import (
    AD936X_TX_GAIN_DB,
    STOCK_BANDWIDTH_HZ,
    STOCK_CARRIER_HZ,
    TWO_CHANNEL_RATE_HZ,
)
from rfloc.radio.pluto.samples import to_counts
from rfloc.radio.tuning import Tuning, tuning_of
from rfloc.site.schema import Site
from rfloc.waveform.burst import transmit_cycle

TX_BANDWIDTH_HZ = 40e6
# Of the 896 KiB partition, JFFS2 keeps five erase blocks of 64 KiB free, and adds its headers.
FLASH_BYTES = 512 * 1024


def pluto_files(site: Site, node_id: str, hostname: str, address: IPv4Address) -> dict[str, bytes]:
    tuning = tuning_of(site, node_id)
    # The Pluto passes config.txt through a shell and has no quoting: no free text may go in.
    config = fill(
        "pluto/config.txt", hostname=hostname, address=address, host_address=_host(address)
    )
    files = {
        "boot-variables.sh": fill("pluto/boot-variables.sh", boot_mode=_boot_mode(tuning)),
        "config.txt": config.replace(b"\n", b"\r\n"),
    }
    if tuning.tx:
        files |= {f"jffs2/{name}": data for name, data in _stand_alone(site, node_id).items()}
    return files


def _host(address: IPv4Address) -> IPv4Address:
    """The address that the Pluto hands to its host."""
    last = address.packed[3]
    return address - last + (10 if last != 10 else 11)


def _boot_mode(tuning: Tuning) -> str:
    signal = tuning.signal
    if tuning.top_channel:
        tuning.check_rate("a Pluto with two channels", TWO_CHANNEL_RATE_HZ)
        return "two-channel"
    if signal.carrier_hz in STOCK_CARRIER_HZ and signal.bandwidth_hz <= STOCK_BANDWIDTH_HZ:
        return "stock"
    return "wide"


def _stand_alone(site: Site, node_id: str) -> dict[str, bytes]:
    tuning, signal = tuning_of(site, node_id), site.signal
    widest_hz = STOCK_BANDWIDTH_HZ if _boot_mode(tuning) == "stock" else TX_BANDWIDTH_HZ
    counts = to_counts(transmit_cycle(site, node_id))
    files = {
        "autorun.sh": fill("pluto/autorun.sh"),
        "transmit.sh": fill(
            "pluto/transmit.sh",
            node=shlex.quote(node_id),
            carrier_hz=round(signal.carrier_hz),
            rate_hz=round(signal.sample_rate_hz),
            bandwidth_hz=round(min(signal.sample_rate_hz, widest_hz)),
            gain_db=tuning.gain_db("tx", "a Pluto", AD936X_TX_GAIN_DB),
            channel=tuning.tx[0],
            samples=counts.size,
        ),
        "cycle.iq.gz": gzip.compress(counts.view(np.float32).astype("<i2").tobytes(), mtime=0),
    }
    if (size := sum(map(len, files.values()))) > FLASH_BYTES:
        raise tuning.refuse(
            f"its waveform needs {size // 1024} KiB, and a Pluto's flash has room for "
            f"{FLASH_BYTES // 1024}",
            "raise signal.subcarrier_spacing_hz, or lower signal.sample_rate_hz",
        )
    return files
