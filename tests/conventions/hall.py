"""A hall with five arrays, a walk through it, and what ideal radios would measure of that."""

import re
import shlex

import numpy as np
from msgspec.structs import replace

from rfloc.base.errors import RflocError
from rfloc.site.schema import Ap, Area, Clock, Site, Ue

APS_M = np.array([(0, 0, 2.6), (14, 1, 2.4), (13, 9, 2.8), (1, 8, 2.5), (8, 0, 2.2)], float)
FACINGS_DEG = np.array([30.0, 150.0, 220.0, 330.0, 100.0])
HALL = Site(
    area=Area((0.0, 14.0), (0.0, 9.0)),
    aps=tuple(
        Ap(id=f"ap{n}", position_m=tuple(at.tolist()), facing_deg=float(to), antennas=4)
        for n, (at, to) in enumerate(zip(APS_M, FACINGS_DEG, strict=True))
    ),
    ues=(Ue(id="ue0", height_m=1.2),),
)
OFFSET_HALL = replace(HALL, clock=Clock("aps"))
ROUTE_M = np.column_stack([np.linspace(2, 12, 12), 4.5 + 2.5 * np.sin(np.arange(12) / 2)])
AXES = np.column_stack([-np.sin(np.radians(FACINGS_DEG)), np.cos(np.radians(FACINGS_DEG)), [0] * 5])


def towards_m(route_m=ROUTE_M):
    """Shape (epoch, AP, xyz)."""
    return np.column_stack([route_m, np.full(len(route_m), 1.2)])[:, None] - APS_M


def ranges_m(route_m=ROUTE_M, sigma_m=0.04, seed=0):
    true_m = np.linalg.norm(towards_m(route_m), axis=-1)
    return true_m + np.random.default_rng(seed).normal(0, sigma_m, true_m.shape)


def angles_deg(route_m=ROUTE_M, sigma_deg=1.0, seed=0):
    cosines = np.sum(towards_m(route_m) * AXES, axis=-1) / ranges_m(route_m, 0.0)
    return np.degrees(np.arcsin(cosines)) + np.random.default_rng(seed).normal(
        0, sigma_deg, (12, 5)
    )


def with_aps(site, **fields):
    """Each field has a value for each AP."""
    own = [{name: values[n] for name, values in fields.items()} for n in range(len(site.aps))]
    return replace(site, aps=tuple(replace(ap, **k) for ap, k in zip(site.aps, own, strict=True)))


def table(folder, **columns):
    """Each column has the shape (epoch, AP), and the epochs are a second apart unless it says."""
    first = next(iter(columns.values()))
    epochs, aps = np.indices(first.shape)
    columns = {"time_s": epochs, "ue": np.full(first.shape, "ue0")} | columns
    columns |= {"ap": np.char.add("ap", aps.astype(str))}
    rows = zip(*(np.ravel(values) for values in columns.values()), strict=True)
    path = folder / "log.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]))
    return path


def said(caplog, results):
    """All that a user would read, and whether it was a refusal."""
    try:
        list(results)
    except RflocError as error:
        return f"{caplog.text}{error}", True
    return caplog.text, False


def advised(message, flag):
    """The values of a flag in the first remedy."""
    remedy = re.split(r"They would also|To solve it|to confirm", message)[0]
    return [shlex.split(each)[0] for each in re.findall(rf"--{flag} ([\w=-]+)", remedy)]


def errors_m(fixes, route_m=ROUTE_M):
    return np.linalg.norm([(fix.x_m, fix.y_m) for fix in fixes] - route_m, axis=1)
