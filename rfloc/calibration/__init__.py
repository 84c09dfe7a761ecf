"""Survey once; the beacon holds it.

A survey yields each AP's array response (`array_fit`), its delay and error statistics (`delays`),
and the beacons' channels as heard then. `file` stores them. Later, `hold` compares a beacon's
channel with the stored one to undo what a power-up changed, `array` undoes the rest, and
`corrector` applies both to each snapshot's channels.
"""
