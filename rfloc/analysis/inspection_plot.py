"""Draw an inspection: the spectrum, then each pilot's impulse response and angle-delay map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfloc.analysis.figures import literal
from rfloc.analysis.inspection import ANGLES_DEG, ChannelView, Inspection
from rfloc.base.text import format_time

MAX_CHANNELS = 4  # drawn; the strongest
MAX_NAMED_ANTENNAS = 8
IMPULSE_RANGE_DB = 50.0
MAP_RANGE_DB = 30.0
EXCESS_M = (-30.0, 90.0)  # indoor echoes have faded by then


def plot_inspection(inspection: Inspection) -> Figure:
    channels = inspection.channels[:MAX_CHANNELS]
    figure = Figure((11, 3.0 * (1 + len(channels))), layout="constrained")
    grid = figure.add_gridspec(1 + len(channels), 2)
    _draw_spectrum(figure.add_subplot(grid[0, :]), inspection)
    for row, channel in enumerate(channels, 1):
        if channel.map_db is None:
            _draw_impulse(figure.add_subplot(grid[row, :]), channel)
            continue
        _draw_impulse(figure.add_subplot(grid[row, 0]), channel)
        axes = figure.add_subplot(grid[row, 1])
        mesh = axes.pcolormesh(
            channel.excess_m, ANGLES_DEG, channel.map_db, vmin=-MAP_RANGE_DB, rasterized=True
        )
        axes.set(ylabel="angle from facing_deg (°)", yticks=range(-90, 91, 30))
        axes.set_title(f"{literal(channel.tx)}: angle-delay map, uncalibrated")
        _label_delays(axes, channel)
        figure.colorbar(mesh, label="dB")
    return figure


def _draw_spectrum(axes: Axes, inspection: Inspection) -> None:
    frequencies_mhz, half_mhz = inspection.frequencies_hz / 1e6, inspection.bandwidth_hz / 2e6
    axes.axvspan(-half_mhz, half_mhz, color="0.93", label="the site's band")
    named = len(inspection.spectrum_dbfs) <= MAX_NAMED_ANTENNAS
    for antenna, power_dbfs in enumerate(inspection.spectrum_dbfs):
        axes.plot(frequencies_mhz, power_dbfs, lw=0.8, label=f"antenna {antenna}" * named)
    title = f"{literal(inspection.ap)}: spectrum at {format_time(inspection.time_ns)}"
    axes.set(xlabel="from the carrier (MHz)", ylabel="dBFS per subcarrier")
    axes.set_xlim(frequencies_mhz[0], frequencies_mhz[-1])
    axes.set_title(title if inspection.channels else f"{title}; no pilot found")
    axes.legend(loc="lower center", ncols=5, fontsize=8)
    axes.grid(alpha=0.3)


def _draw_impulse(axes: Axes, channel: ChannelView) -> None:
    axes.plot(channel.excess_m, channel.impulse_db)
    axes.set(ylabel="dB", ylim=(-IMPULSE_RANGE_DB, 2))
    axes.set_title(f"{literal(channel.tx)}: impulse response, SNR {channel.snr_db:.0f} dB")
    axes.grid(alpha=0.3)
    _label_delays(axes, channel)


def _label_delays(axes: Axes, channel: ChannelView) -> None:
    axes.set_xlabel("path length beyond the strongest (m)")
    axes.set_xlim(*np.clip(EXCESS_M, channel.excess_m[0], channel.excess_m[-1]))
