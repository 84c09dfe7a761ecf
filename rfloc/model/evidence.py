"""How much evidence is enough. The stages share these two levels, wherever no other one pays."""

import math

AGREEMENT = 5.0  # sigmas, within which two values are of the same thing, and a signal may be noise
NEGLIGIBLE = 1e-4  # the chance under which a delay or a track is dropped, or a peak is not noise
ONE_SIGMA = 0.5 * math.erfc(math.sqrt(0.5))  # the share of a Gaussian that lies beyond one sigma
