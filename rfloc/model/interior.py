"""Put pillars and inner walls into an outline. They may touch and overlap it, and each other."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rfloc.model import outline
from rfloc.model.faces import INNER_WALL, PILLAR, Faces

MAX_FACES = 4096  # each place is held against each face
PROBE_M = 10 * outline.TOUCH_M  # this far before a face, there must be floor


def floor_faces(
    corners_m: ArrayLike, pillars_m: Sequence[ArrayLike] = (), walls_m: Sequence[ArrayLike] = ()
) -> Faces:
    """Only what is left in the open: nothing inside a pillar or beyond the outline.

    Args:
        corners_m, pillars_m: The corners of the outline and of each pillar, counter-clockwise.
        walls_m: Each inner wall's points, from end to end.
    """
    parts = [Faces.around(corners_m)]
    parts += [Faces.around(np.asarray(each)[::-1], PILLAR) for each in pillars_m]
    for wall_m in walls_m:
        parts += [Faces.around(ends_m, INNER_WALL) for ends_m in pairwise(np.asarray(wall_m))]
    if len(parts) == 1:
        return parts[0]
    whole = Faces(
        np.vstack([part.starts_m for part in parts]),
        np.vstack([part.ends_m for part in parts]),
        np.hstack([part.kinds for part in parts]),
    )
    pieces = _cut(whole)
    probes_m = (pieces.starts_m + pieces.ends_m) / 2 + PROBE_M * pieces.normals
    # Of pieces that lie on each other, the first is kept.
    _, firsts = np.unique(np.rint(probes_m / outline.TOUCH_M), axis=0, return_index=True)
    firsts.sort()
    return pieces.take(firsts[outline.inside(whole, probes_m[firsts])])


def _cut(faces: Faces) -> Faces:
    """Wherever another face crosses or touches one."""
    (from_m, before_m), (to_m, after_m) = map(faces.local_m, (faces.starts_m, faces.ends_m))
    touches = np.abs(before_m) <= outline.TOUCH_M  # (other, face); each end is some face's start
    crosses = (before_m * after_m < 0) & ~touches & (np.abs(after_m) > outline.TOUCH_M)
    met_m = from_m + (to_m - from_m) * before_m / np.where(crosses, before_m - after_m, np.inf)
    cuts = (crosses | touches) & (met_m > PROBE_M) & (met_m < faces.lengths_m - PROBE_M)
    starts_m, ends_m, kinds = [], [], []
    for face, kind in enumerate(faces.kinds):
        at_m = np.sort(met_m[cuts[:, face], face])
        at_m = at_m[np.diff(at_m, prepend=0) > PROBE_M]
        joints_m = faces.starts_m[face] + at_m[:, None] * faces.along[face]
        starts_m += [faces.starts_m[face], *joints_m]
        ends_m += [*joints_m, faces.ends_m[face]]
        kinds += [kind] * (len(at_m) + 1)
    if len(kinds) > MAX_FACES:
        raise ValueError(
            f"the walls and pillars cut each other into {len(kinds)} faces, over the limit of "
            f"{MAX_FACES}; leave some out"
        )
    return Faces(np.array(starts_m), np.array(ends_m), np.array(kinds))
