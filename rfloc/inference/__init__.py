"""From one epoch's links to a position: the solvers of `rfloc.model`.

`tabulation` turns links into the model's arrays. `update` climbs from a guess to the likeliest
state nearby, and `search` finds such guesses. `filter` carries rival `gaussians` from epoch to
epoch, and learns the `error_scale`. A `locator` makes fixes of them.

`steering` picks the links' gains where a fix expects them. With those, a `phase_lock` runs the
`phase_filter` beside that track, and `focus` weighs a fine grid where phases are known.

`fastest` takes the compiled copy of each inner step, if it agrees with the plain one.
"""
