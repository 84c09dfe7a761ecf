"""Survey once; the beacon holds it.

A survey yields each AP's array response (`array`), its delay and error statistics (`delays`), and
the beacons' channels as heard then. `file` stores them. Later, `hold` compares a beacon's channel
with the stored one to undo what a power-up changed, and `array` undoes the rest.
"""
