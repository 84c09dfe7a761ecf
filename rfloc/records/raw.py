"""A snapshot's channels before any calibration: in memory, and as they are sent and stored.

The two structs go over the wire and into recordings as they stand, so a new field needs a default.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from msgspec import Meta, Struct

from rfloc.records.channel import Channel
from rfloc.records.report import Decibels, Name, ReportBatch


class Received(NamedTuple):
    """All that the rest of an AP's chain needs of a snapshot.

    Attributes:
        stamps: A batch without reports: the snapshot's times and level, and the receiver's trouble.
        channels: By transmitter.
    """

    stamps: ReportBatch
    channels: dict[str, Channel]


class RawChannel(Struct, frozen=True):
    """A `Channel` as the receiver gave it. Arrays are little-endian, and base64 in JSON."""

    tx: Name
    response: bytes  # complex64, shape (antenna, tone)
    frequency_hz: bytes  # float64
    noise: bytes  # float64
    origin_s: Annotated[float, Meta(ge=-10, le=10)]
    frame: Annotated[int, Meta(ge=0, le=65535)]
    rate_error: Annotated[float, Meta(ge=-0.01, le=0.01)]
    rate_sigma: Annotated[float, Meta(ge=1e-15, le=1)]
    snr_db: Decibels
    level_db: Decibels

    @classmethod
    def of(cls, channel: Channel) -> Self:
        assert channel.noise is not None
        return cls(
            channel.tx,
            channel.response.astype("<c8").tobytes(),
            channel.frequency_hz.astype("<f8").tobytes(),
            channel.noise.astype("<f8").tobytes(),
            *(kind(getattr(channel, name)) for name, kind in _SCALARS.items()),
        )

    def channel(self, ap: str, antennas: int, frequency_hz: bytes) -> Channel:
        """Raises ValueError unless it has these antennas and tones, and only finite values."""
        tones_hz = np.frombuffer(frequency_hz, "<f8")
        response = np.frombuffer(self.response, "<c8").reshape(antennas, tones_hz.size).copy()
        noise = np.frombuffer(self.noise, "<f8").reshape(tones_hz.size).copy()
        if self.frequency_hz != frequency_hz:
            raise ValueError("other tones")
        if not (np.isfinite(response).all() and np.isfinite(noise).all() and noise.min() >= 0):
            raise ValueError("not finite")
        scalars = {name: getattr(self, name) for name in _SCALARS}
        return Channel(self.tx, ap, response, tones_hz, noise, **scalars)


_SCALARS = {
    "origin_s": float,
    "frame": int,
    "rate_error": float,
    "rate_sigma": float,
    "snr_db": float,
    "level_db": float,
}


class RawChannels(Struct, frozen=True):
    """One snapshot's stamps, as a batch without reports, and the channels that were asked for."""

    stamps: ReportBatch
    channels: Annotated[tuple[RawChannel, ...], Meta(max_length=2048)]
