"""The true positions that a channel file or a table of links may carry. No reader takes them."""

from collections.abc import Callable
from typing import TypeAlias

from rfloc.site.section import Point

LABELS = "true_x_m", "true_y_m", "true_z_m"

# From an epoch's time and UE to its true position, or NaN. Which row of the truth goes with an
# epoch depends on the other epochs, so a writer calls this only once it has been given them all.
Label: TypeAlias = Callable[[float, str], Point]
