"""The ADALM-Pluto, and other boards with one AD936x, through pyadi-iio."""

from rfloc.radio.pluto.driver import PlutoRadio, stop_pluto

__all__ = ["PlutoRadio", "stop_pluto"]
