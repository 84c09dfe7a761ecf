"""What rfloc believes, as equations in NumPy. docs/method.md has them on one page.

`parameters` holds every prior and error size. `echoes` says what a channel looks like. `geometry`
says what APs would measure of a UE, and `link` how they err. `motion` says how a UE moves, and
`floor` where it can be. `phase` says what locked carriers add, and `focus` what known phases do.
`bounds` gives the least error that all this allows, and `evidence` says when to decide.

Nothing here solves anything: `ranging` and `inference` do, and the calibration and the planner.
"""
