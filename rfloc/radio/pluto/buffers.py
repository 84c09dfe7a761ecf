"""pyadi-iio's buffers, under either generation of libiio."""

from functools import cache
from typing import Any

import numpy as np

from rfloc.base.units import ComplexArray

# More than one receive block fills ahead of the reader, who then gets old samples.
RX_BLOCKS = 1
TX_BLOCKS = 4  # the default
BYTES_PER_SAMPLE = 4


class Buffers:
    def __init__(self, sdr: Any, iio: Any) -> None:
        self._sdr, self._streams = sdr, iio.version[0] >= 1
        self._rx_samples = 0
        if self._streams:
            _spare_unopened_streams(iio.Stream)

    def claim(self) -> None:
        """Under libiio 0.x this fails while another program streams, and has changed nothing."""
        if self._streams:
            self._sdr._rx_buffer_num_blocks = RX_BLOCKS
        else:
            self._sdr._rxadc.set_kernel_buffers_count(RX_BLOCKS)
            self._sdr._txdac.set_kernel_buffers_count(TX_BLOCKS)

    def prepare(self, channels: tuple[int, ...], samples: int) -> None:
        """Make sure that the next `receive` starts when it is called, and has so many samples."""
        samples += samples % 2  # buffers are multiples of eight bytes
        if samples == self._rx_samples:
            return
        self.stop_receiving()  # a buffer keeps the size that it was made with
        self._sdr.rx_enabled_channels = list(channels)
        self._sdr.rx_buffer_size = samples
        # libiio 1.x cannot tell a Pluto's iiod to keep one block, so only a new buffer is fresh.
        if not self._streams:
            self._sdr.rx()  # fills while the buffer is being made, at a time known less well
            self._rx_samples = samples

    def receive(self) -> ComplexArray:
        """Counts of shape (channel, sample). It may come back short."""
        return np.atleast_2d(self._sdr.rx())

    def send(self, channels: tuple[int, ...], counts: ComplexArray) -> None:
        self.stop_sending()
        self._sdr.tx_enabled_channels = list(channels)
        self._sdr.tx_cyclic_buffer = True
        # Under libiio 1.x, pyadi-iio 0.0.21 gives the block one byte for each sample. So many
        # copies make a whole loop, with that fault or without it.
        self._sdr.tx(np.tile(counts, BYTES_PER_SAMPLE) if self._streams else counts)

    def stop_receiving(self) -> None:
        self._rx_samples = 0
        self._sdr._rx_stream = None  # libiio 1.x's, which the call below leaves open
        self._sdr.rx_destroy_buffer()

    def stop_sending(self) -> None:
        self._sdr._tx_block = self._sdr._tx_buf_stream = None  # likewise
        self._sdr.tx_destroy_buffer()


@cache
def _spare_unopened_streams(stream_class: Any) -> None:
    """pylibiio 1.0 destroys a stream that it failed to open, and so crashes the interpreter."""
    destroy = stream_class.__del__
    stream_class.__del__ = lambda stream: stream._stream and destroy(stream)
