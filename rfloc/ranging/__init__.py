"""From a corrected channel to a report, on one AP.

`ranger` asks an estimator for the paths that may be the direct one. By default `beamforming` finds
paths one by one, `multipath` fits them together, and `first_path` decides which came straight.
"""
