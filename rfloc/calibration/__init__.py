"""Calibrate once; the beacon holds it.

A survey or a walk (`rfloc.survey`) yields the `parameters`: each AP's array response, delay and
error statistics, and the beacons' channels as heard then. Later, `hold` compares a beacon's
channel with the stored one to undo what a power-up changed, `array` undoes the rest, and
`corrector` applies both to each snapshot's channels.
"""
