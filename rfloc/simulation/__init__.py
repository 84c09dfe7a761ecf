"""Simulated radios, and the air between them. docs/simulator.md describes the models.

`world.World` is the way in. For one snapshot it finds where each transmitter is (`walk`), takes
the paths from there to the AP (`channels`, `obstacles`, `people`), sends the transmitter's samples
(`cycle`, `transmitter`) along them from one clock to another (`oscillator`, `propagation`), adds
`wifi`, and digitises the sum (`receiver`). `live` joins the worlds of several processes.
"""
