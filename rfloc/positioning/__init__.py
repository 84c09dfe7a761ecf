"""From one epoch's ranges and angles to a position, on the CPU.

`locator` is the way in, and `links` is what it takes. `likelihood` and `prior` say how well a
position fits, `search` finds places worth trying, `robust` refines them, `optima` weighs the
results, and `tracker` carries them over time. `dilution` shapes the error that persists. `thesis`
holds the monograph's two solvers, and `bounds` the best that any solver could do.
"""
