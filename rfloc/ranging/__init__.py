"""From a corrected channel to how likely each delay and direction is to be the direct path's.

`ranger` hands each channel to an estimator, and makes a report of the `mixture` of paths that it
returns. The default estimator is `direct_path`, which weighs two accounts of the channel: dense
`echoes` after the direct path, whose likelihood `scan` works out, and a few resolved paths, which
`multipath` fits. Both form beams on an `aperture` by `beamforming`.
"""
