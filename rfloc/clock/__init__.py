"""From arrival times on many clocks to ranges on one.

`timeline` places each AP's snapshot on a common clock: by its sample counter, or by the beacons
that it heard. `offsets` keeps the counters' errors, as beacons reveal them. `ranges` then takes a
transmitter's arrivals back to the instant it sent them. `synchroniser` picks by clock mode.
"""
