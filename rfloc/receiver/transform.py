"""Unitary FFTs along the last axis, in place.

Ours are so short that SciPy's checks of its arguments take as long as the transform. Where its
inner function is found, that is called directly.
"""

from importlib import import_module

from scipy import fft

from rfloc.base.units import ComplexArray

try:
    _inner = import_module("scipy.fft._pocketfft.pypocketfft").c2c
except (ImportError, AttributeError):
    _inner = None


def transformed(values: ComplexArray, forward: bool = True) -> ComplexArray:
    """`values` is overwritten."""
    if _inner is None:
        values[...] = (fft.fft if forward else fft.ifft)(values, norm="ortho", overwrite_x=True)
    else:
        _inner(values, (values.ndim - 1,), forward, 1, values, 1)
    return values
