"""What goes on the air.

Every transmitter repeats a cycle of 64 bursts with silence between them. A burst is its own
pilot symbol twice, then its own marker symbol, cyclically shifted by the frame number:

    | prefix | pilot | pilot | prefix | marker |

This is a stored format, as old recordings must replay: see docs/formats.md before changing it.
"""

WAVEFORM_VERSION = 1
