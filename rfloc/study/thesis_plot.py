"""Draw the monograph's experiments: published, reproduced, and with rfloc's default."""

from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfloc.study.curves import draw_cdf, draw_trend, dress_cdf, dress_trend
from rfloc.study.experiment import Result, quantile
from rfloc.study.thesis import SETTINGS, THESIS_METHODS, Setting, by_setting, published_p90_m

Results = dict[tuple[Setting, str], Result]

_COLOURS = dict(zip(THESIS_METHODS, ("C0", "C1", "C2"), strict=True))
_NAMES = dict(zip(THESIS_METHODS, ("LLS", "NLS", "rfloc's default"), strict=True))
_PUBLISHED: dict[str, Any] = {"marker": "s", "markerfacecolor": "none", "markersize": 7, "ls": ":"}
_SCENES = {
    "omni": "as its text, with an omnidirectional UE",
    "text": "as its text",
    "code": "as its code",
}


def plot_thesis(results: list[Result]) -> Iterator[tuple[str, Figure]]:
    """Each figure, with a name for its file."""
    found = by_setting(results)
    figures = {
        "power": (_trends(found, "power", "tx_power_dbm", "power (dBm)"), "Error against power"),
        "power-cdf": (_cdfs(found, "power", 3), "Error at each power"),
        "subcarriers": (
            _trends(found, "subcarriers", "subcarriers", "subcarriers of 120 kHz"),
            "Error against bandwidth, at 30 dBm",
        ),
        "carrier": (_carriers(found), "Range error in free space, at 30 dBm with 1 antenna"),
        "scene": (_cdfs(found, "scene", 1), "Error in three scenes, at 30 dBm with 1 antenna"),
    }
    for name, (figure, title) in figures.items():
        figure.suptitle(f"{title} (simulated, {len(results[0].scores)} positions)")
        yield name, figure


def _trends(found: Results, experiment: str, key: str, xlabel: str) -> Figure:
    """A row of panels with every method, over one that shows the monograph's two closely."""
    settings = _settings(experiment)
    counts = sorted({setting.antennas for setting in settings})
    figure = Figure((10, 6), layout="constrained")
    rows = figure.subplots(2, len(counts), sharex=True, sharey="row")
    for count, close, whole in zip(counts, *rows, strict=True):
        own = [setting for setting in settings if setting.antennas == count]
        places = [getattr(setting, key) for setting in own]
        for method, colour in _COLOURS.items():
            ours_m = [quantile(found[setting, method].errors_m, 0.9) for setting in own]
            draw_trend(whole, places, ours_m, color=colour)
            if theirs_m := [m for setting in own if (m := published_p90_m(setting, method))]:
                draw_trend(close, places, ours_m, color=colour)
                for axes in (close, whole):
                    draw_trend(axes, places, theirs_m, color=colour, **_PUBLISHED)
        close.set(title=_antennas(count), ylabel="90th-percentile error (m)", xticks=places)
        close.grid(alpha=0.3)
    rows[0, 0].set_ylim(0, 1.1 * max(axes.dataLim.y1 for axes in rows[0]))
    dress_trend(list(rows[1]), xlabel)
    _finish(figure, published=True)
    return figure


def _cdfs(found: Results, experiment: str, rows: int) -> Figure:
    figure, settings = Figure((10, 1.2 + 2.2 * rows), layout="constrained"), _settings(experiment)
    panels = list(figure.subplots(rows, len(settings) // rows, sharex=True, sharey=True).flat)
    for axes, setting in zip(panels, settings, strict=True):
        for method, colour in _COLOURS.items():
            draw_cdf(axes, found[setting, method].errors_m, color=colour)
            if theirs_m := published_p90_m(setting, method):
                axes.plot(theirs_m, 0.9, color=colour, **_PUBLISHED)
        title = f"{_antennas(setting.antennas)}, {setting.tx_power_dbm} dBm"
        axes.set_title(_SCENES[setting.scene] if experiment == "scene" else title, size=10)
    dress_cdf(panels)
    _finish(figure, published=experiment == "power")
    return figure


def _carriers(found: Results) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    panels = list(figure.subplots(1, 2, sharex=True, sharey=True))
    titles = {
        "thesis-lls": "reproduced (published: fine up to 5 GHz, random from 9 GHz)",
        "default": "rfloc's default, over the APs that detect the pilot",
    }
    for axes, (method, title) in zip(panels, titles.items(), strict=True):
        for number, setting in enumerate(_settings("carrier")):
            style = {"color": f"C{number}", "label": f"{setting.carrier_ghz:g} GHz"}
            draw_cdf(axes, found[setting, method].range_errors_m, **style)
        axes.set_title(title, size=10)
    dress_cdf(panels, "mean range error")
    panels[1].label_outer()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _finish(figure: Figure, published: bool) -> None:
    for axes in figure.axes:
        axes.label_outer()
    handles = []
    for method, colour in _COLOURS.items():
        name, reproduced = _NAMES[method], method != "default"
        if published and reproduced:
            label = f"{name}, published"
            handles.append(Line2D([], [], color=colour, label=label, **_PUBLISHED))
        handles.append(Line2D([], [], color=colour, label=name + ", reproduced" * reproduced))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _settings(experiment: str) -> list[Setting]:
    return [setting for setting in SETTINGS if setting.experiment == experiment]


def _antennas(count: int) -> str:
    return f"{count} antenna{'s' * (count > 1)}"
