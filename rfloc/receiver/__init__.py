"""From a snapshot to a channel for each transmitter that it holds, on one AP.

`channels` is the way in. Under it `search` leads: `acquisition` proposes where a burst may be,
`confirmation` decides, and `cancellation` subtracts the burst's `replica` to uncover weaker ones.
Where epochs are fast, `following` spares most searches.
`deconvolution` measures a burst: `symbols` cuts and divides it, and `measurement` averages the
symbols (`combining`) by each tone's `noise`. `interference`, `mirror` and `alignment` say
why a channel is missing or cannot be trusted.
"""
