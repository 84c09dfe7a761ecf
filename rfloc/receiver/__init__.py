"""From a snapshot to a channel for each transmitter that it holds, on one AP.

`search` leads: `acquisition` proposes where a burst may be, `deconvolution` confirms and measures
it, and `cancellation` takes it out of the way of weaker ones.
"""
