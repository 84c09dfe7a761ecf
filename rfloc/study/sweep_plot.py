"""Draw a sweep: the 90th percentile against the first key that varies, beside each CDF."""

from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfloc.analysis.figures import literal
from rfloc.study.curves import draw_cdf, draw_trend, dress_cdf, dress_trend
from rfloc.study.experiment import Labels, Result, label_text, quantile

MAX_NAMED = 20  # as many curves as have a colour and a dash of their own


def plot_sweep(results: Sequence[Result]) -> Figure:
    labels = [result.labels | {"method": result.method} for result in results]
    keys = [key for key in labels[0] if len({each[key] for each in labels}) > 1] or ["method"]
    labels = [{key: each[key] for key in keys} for each in labels]
    figure = Figure((12, 4.5), layout="constrained")
    trend, cdf = figure.subplots(1, 2)
    figure.suptitle(f"Simulated; {len(results[0].scores)} epochs each; no fix is an infinite error")

    lines: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for number, (own, result) in enumerate(zip(labels, results, strict=True)):
        rest: Labels = {key: own[key] for key in keys[1:]}
        lines[label_text(rest)].append((literal(own[keys[0]]), quantile(result.errors_m, 0.9)))
        draw_cdf(cdf, result.errors_m, **_style(number, ", ".join(own.values())))
    for number, (label, points) in enumerate(lines.items()):
        places, errors_m = map(list, zip(*points, strict=True))
        draw_trend(trend, places, errors_m, **_style(number, label))
    trend.set_xlim(-0.5, len(places) - 0.5)
    dress_trend([trend], literal(keys[0]))
    dress_cdf([cdf])
    _legend(trend, "")
    _legend(cdf, ", ".join(keys))
    return figure


def _style(number: int, label: str) -> dict[str, str]:
    return {
        "color": f"C{number % 10}",
        "ls": ("-", "--")[number // 10 % 2],
        "label": literal(label),
    }


def _legend(axes: Axes, title: str) -> None:
    if 0 < len(axes.get_legend_handles_labels()[0]) <= MAX_NAMED:
        axes.legend(
            title=literal(title),
            fontsize=8,
            title_fontsize=8,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
