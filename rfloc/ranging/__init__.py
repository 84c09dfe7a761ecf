"""From a snapshot to paths, on one AP.

`receiver` turns samples into one `Sounding`, a channel estimate, per transmitter heard:
`acquisition` proposes where a burst may be, `deconvolution` confirms and measures it, and
`cancellation` takes it out of the way of weaker ones. `estimators` then turns a sounding into
paths: by default `beamforming` finds them one by one, `multipath` fits them together, and
`first_path` decides which came straight.
"""
