"""What is in the simulated building: nothing, or what `in_use` brings, with single keys on top."""

from dataclasses import dataclass, fields, replace

from rfloc.model.outline import signed_area_m2
from rfloc.site.schema import Site
from rfloc.site.simulation import MAX_PEOPLE

FLOOR_PER_PERSON_M2 = 60.0  # of those who are on their feet at one time


@dataclass(frozen=True)
class Building:
    """The keys of `[simulation]` that describe the building. The defaults leave it empty."""

    dense_echoes: float = 0.0
    reverberation_s: float = 18e-9
    people: int = 0
    carried: bool = False
    gait: bool = False
    wifi_share: float = 0.0
    wifi_dbm: float = 14.0
    wifi_hz: tuple[float, ...] = (5.785e9, 5.805e9)


def building_of(site: Site) -> Building:
    usual = Building()
    if site.simulation.in_use:
        people = round(signed_area_m2(site.area.faces) / FLOOR_PER_PERSON_M2)
        usual = Building(
            # The other models either have such echoes already, or are meant to have none.
            dense_echoes=0.7 if site.simulation.channel == "corridor" else 0.0,
            people=min(max(people, 1), MAX_PEOPLE),
            carried=True,
            gait=site.clock.coherent,  # only phases can see it
            wifi_share=0.08,
        )
    keys = {field.name: getattr(site.simulation, field.name) for field in fields(Building)}
    return replace(usual, **{key: value for key, value in keys.items() if value is not None})
