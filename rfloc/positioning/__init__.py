"""From one epoch's ranges and angles to a position, on the CPU.

`links` is what goes in. `likelihood` says how well a position explains it, `search` finds places
worth trying, `robust` refines and weighs them, and `tracker` carries the result over time.
`thesis` holds the monograph's two solvers, and `bounds` the best that any solver could do.
"""
