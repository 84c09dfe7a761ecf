"""Simulated radios, and the air between them. docs/simulator.md describes the models.

`world.World` is the way in. For one snapshot it finds where each transmitter is (`walk`), takes
the paths from there to the AP (`channels`, `obstacles`), sends the transmitter's samples (`cycle`)
along them from one clock to another (`oscillator`, `propagation`), and digitises the sum
(`receiver`). `live` joins the worlds of several processes.
"""
