"""Every prior and error size of the model, as one frozen value. A site carries it as `model`."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

Chance: TypeAlias = Annotated[float, Meta(ge=1e-9, le=0.99)]
Freedom: TypeAlias = Annotated[float, Meta(ge=1, le=100)]
Size: TypeAlias = Annotated[float, Meta(ge=1e-6, le=1e6)]
Sizes: TypeAlias = Annotated[tuple[Size, ...], Meta(min_length=1, max_length=12)]

# A site file may set these, which describe a site. The others may change with a release.
SITE_KEYS = "speed_m_per_s", "blocked_share", "echo_decays_m", "tape_m"


class Parameters(
    Struct,
    frozen=True,
    kw_only=True,
    forbid_unknown_fields=True,
    omit_defaults=True,
    cache_hash=True,
):
    """docs/method.md has their equations, and leaves it to these comments to explain each."""

    # Echoes. Powers are shares of a channel's own.
    echo_decays_m: Sizes = (3.5, 6.0, 9.0, 20.0)  # the extra path over which they fall by 1 / e
    echo_rise_m: Size = 3.0  # and over which they set in
    echoes_at_once: Chance = 0.05  # antennas differ, so some of the direct path passes for echoes
    # The strongest echoes come in two pairs: with the faintest direct path alone, ranges on a
    # narrow band are early.
    echo_powers: Sizes = (0.001, 0.006, 0.03, 0.1, 0.3, 0.7, 1.6, 1.6)  # q in the equations
    direct_powers: Sizes = (1.0, 1.0, 1.0, 1.0, 1.0, 0.4, 0.25, 0.05)  # the p that goes with each
    distortion: Chance = 1.5e-4  # what is left of our radios' flaws, taken as noise
    foreign_distortion: Chance = 1.5e-3  # more of that, in channels without a noise level
    # Crosstalk counts as noise, and an array under ten times it is not heard.
    crosstalk: Chance = 1e-4  # of the loudest channel's power, in a radio's others

    # Links.
    freedom: Freedom = 3.0  # of Student's t
    blocked_share: Chance = 0.1  # of the links, those whose direct path is lost
    walled_share: Chance = 0.7  # the same, of links through a wall or a pillar
    detour_m: Size = 2.0  # the typical extra length of a blocked link
    blocked_cosine: Size = 0.2  # and the typical error of its cosine
    nonsense: Chance = 1e-6  # the density of a report that means nothing
    wrong_look: Chance = 0.02  # that one of an AP's several looks says nothing of the direct path
    error_memory_s: Size = 0.15  # epochs nearer than this share their errors, and count as one
    lasting: Size = 1.0  # in one epoch's sigmas, the error that no track averages away
    unresolved_m: Size = 1.7  # lone antennas whose ranges err by this do so by more than fading
    fading_m: Size = 0.03  # the walk after which a link has faded anew
    bias_m: Size = 0.02  # the steady error that a calibration leaves in all ranges, on one clock
    logged_range_m: Size = 0.02  # the least sigma of a logged range that states none
    logged_cosine: Size = 0.05  # and of a logged cosine: 3 degrees at broadside
    logged_bias_m: Size = 0.3  # a steady error that all logged ranges may share
    logged_lasting_m: Size = 0.1  # of a fix from them: errors of the tape, and of each AP's delay

    # Motion.
    speed_m_per_s: Annotated[float, Meta(ge=0.01, le=100)] = 1.5  # of a UE on the move
    velocity_memory_s: Size = 1.5  # for so long a UE keeps its velocity
    unsteadiness: Size = 0.55  # the sigma of that velocity along x or y, in speeds
    route_memory_s: Size = 10.0  # a smoother's velocity_memory_s, between turns
    route_unsteadiness: Size = 0.14  # and its unsteadiness
    turn_s: Size = 0.8  # the time that a turn takes
    start_speeds: Size = 5.0  # the sigma of a new track's velocity, in speeds
    height_sigma_m: Size = 0.1  # about the site file's height_m; a range adds its own spread
    height_memory_s: Size = 4.0  # how long a height lasts
    bias_memory_s: Size = 1000.0  # how long the ranges' offset lasts, on a shared clock
    clearance: Annotated[float, Meta(ge=0, le=10)] = 3.0  # from a wall, in a link's sigmas
    wall_m: Size = 0.1  # how well the outline is known

    # Tracks.
    jump: Chance = 1e-3  # that a UE is somewhere else altogether than its track
    wild: Chance = 3e-3  # that a whole epoch tells of a place where the UE is not

    # The carrier's phase.
    gain_echo_power: Size = 4.0  # the echoes' power against which a gain is measured
    gain_noise: Chance = 0.004  # and the least noise: a sharper filter needs the exact delay
    gain_lead_taps: Annotated[float, Meta(ge=0, le=1)] = 0.05  # early, away from the echoes
    tape_m: Annotated[float, Meta(ge=1e-4, le=1)] = 0.01  # of each coordinate of an antenna
    agility_m_per_s: Size = 0.9  # how far a velocity wanders in a second, with a gait
    phase_wander_rad: Size = 0.23  # of a link's phase in a metre walked: patterns, close echoes
    wander_reach_m: Size = 20.0  # on a link of this length, its variance is twice that
    carrier_wander_rad: Size = 0.04  # and in a second: oscillators, cables
    first_drift_hz: Size = 2.0  # the sigma of a radio's frequency, on a site without a beacon
    drift_hz: Size = 0.1  # how far a locked radio's frequency wanders in a second
    drift_onset_s: Size = 0.4  # in which a drift may change by as much as it is
    drift_memory_s: Size = 5.0  # over which one that the links no longer show fades
    least_phase_rad: Size = 0.15  # the error of the clearest link
    echo_phase_share: Chance = 0.85  # of that error's variance, what lasts beyond an epoch
    echo_wavelengths: Size = 0.7  # for so long a walk
    echo_memory_s: Size = 2.0  # or so long a stand
    strength_memory_s: Size = 0.45  # over which a link's strength is learnt
    range_memory_m: Size = 1.7  # a fix from ranges is news again after so long a walk
    place_memory_m: Size = 10.0  # over which the phases' evidence of the place fades
    settling_m: Size = 4.0  # over which a new phase track gets over its start
    bend_m: Size = 6.0  # the distance that turns the square of its first error into a bias
    clear_phase_rad: Size = 0.46  # a link with this error counts as half a clear one
    clear_reach_m: Size = 10.0  # and so does one of this length
    lag_m: Size = 0.015  # an error along the walk that all links share; it widens the ellipse
    scant_links: Size = 2.8  # with only so many clear ones, errors are twice what a track thinks

    # Known phases.
    direct_ratios: Sizes = (0.1, 0.3, 1.0, 3.0)  # of the direct path's power to all else
    constants_worth: Size = 20.0  # the focused epochs that a calibration's phases count for

    # Calibration.
    # Student's degrees of freedom in a calibration's ranges, and then the sigmas of its priors.
    survey_freedom: Freedom = 6.0  # more than a fix's: a track follows the mean error, not the mode
    turn_sigma_deg: Size = 3.0  # the error of an installer's facing_deg
    coupling_sigma: Size = 0.05  # between neighbours; it falls with their distance
    filter_sigma: Size = 0.1  # of each term of the logarithm of the radios' filters
    lopsided_sigma: Size = 0.008  # of the terms that a baseband filter cannot have
    array_cosine: Size = 0.03  # what a mounting angle and coupling leave, where not yet fitted
    uncalibrated_cosine: Size = 0.15  # uncalibrated, real indoor arrays were 8 to 12 degrees off
    uncalibrated_taps: Size = 0.06  # what echoes leave of a delay that a beacon alone has shown
    rough_tape_m: Size = 0.05  # what a walk first takes `tape_m` to be, at least
    least_tape_m: Size = 0.003  # and the least that it learns
    walk_news_m: Size = 0.5  # of a walk, for each point of a survey that it counts as
    mistake_chance: Chance = 0.02  # that an AP's place, its height or its facing is mistaken
    mistake_m: Size = 1.0  # the sigma of such a move
    mistake_deg: Size = 45.0  # and of such a turn
    range_ripple: Size = 0.06  # of a link's sigma, the error that depends on its bearing alone
    cosine_ripple: Size = 0.6  # the same, of a cosine
    corner_taps: Size = 0.05  # the move that a corner's echoes pass for
    end_fire_late: Size = 2.0  # in a range's sigmas, how arrays differ in lateness along the axis
    walk_late: Size = 1.3  # the least `late_m` after a walk, which hides it, in a range's sigmas

    # Clocks, and the beacon hold.
    # The error of an AP's sample counter, and how far that wanders.
    counter_sigma_s: Annotated[float, Meta(ge=1e-12, le=1e-3)] = 30e-9  # until a beacon shows it
    counter_wander_s: Annotated[float, Meta(ge=0, le=1e-6)] = 16e-12  # in a second, as cables warm
    changed_phase_rad: Size = 0.5  # of a beacon's channel, for each root of its mismatch

    def __post_init__(self) -> None:
        if len(self.echo_powers) != len(self.direct_powers):
            raise ValueError("echo_powers and direct_powers go in pairs; give as many of each")
