"""The report's charts, as SVG images in data URLs."""

import base64
import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from bigjump.schema.measures import AtLevel
from bigjump.schema.result import Result
from bigjump_service.pages.wording import significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _BAND, _WARNING = "#17457a", "#c9dbef", "#a3261c"
_ONE_AT_A_TIME = threading.Lock()  # Matplotlib's settings are global


def _log_ticks(low: float, high: float) -> list[float]:
    """A few round numbers. Matplotlib's own labels run into each other when the range is narrow."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    if high < 8 * low:
        ticks = MaxNLocator(4).tick_values(low, high)
    else:
        ticks = LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=7).tick_values(low, high)
    return [float(tick) for tick in ticks if low <= tick <= high]


@contextmanager
def _chart(x_label: str, y_label: str, height: float, out: io.BytesIO) -> Iterator["Axes"]:
    with _ONE_AT_A_TIME:
        # Imported here because it takes half a second, and most processes never draw.
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context({"font.size": 10, "svg.hashsalt": "bigjump", "axes.formatter.useoffset": False}):
            figure = Figure(figsize=(5.2, height), layout="constrained")
            axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, xscale="log")
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="#e6e6e6")
            axes.set_axisbelow(True)
            yield axes
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    ticks = _log_ticks(*axis.get_view_interval())
                    axis.set_ticks(ticks, [significant(tick, 6) for tick in ticks])
                    axis.set_ticks([], minor=True)
            figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None})


def _data_url(image: io.BytesIO) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def convergence(result: Result) -> str | None:
    trace, image = result.diagnostics.trace, io.BytesIO()
    if len(trace) < 2:
        return None
    samples, (lows, highs) = [point.samples for point in trace], np.array([point.interval for point in trace]).T
    # Matplotlib takes numbers near the smallest float for 0.
    power = int(np.floor(np.log10(highs[-1]))) if not 1e-3 <= highs[-1] < 1e6 else 0
    with _chart("Samples", f"Estimate (× 1e{power})" if power else "Estimate", 2.5, image) as axes:
        axes.fill_between(samples, lows / 10.0**power, highs / 10.0**power, color=_BAND, linewidth=0)
        axes.plot(samples, [point.estimate / 10.0**power for point in trace], color=_INK, marker="o", markersize=3)
    return _data_url(image)


def _point(result: Result) -> tuple[float, float, tuple[float, float], tuple[float, float]] | None:
    """A result as an amount and a probability, each with its range."""
    measure, estimate = result.measure, result.estimate
    if not estimate or result.interval is None:
        return None
    if isinstance(measure, AtLevel):
        tail = measure.tail()
        return (estimate, tail, result.interval, (tail, tail)) if measure.kind == "var" else None
    if measure.kind == "tail_probability" and measure.threshold > 0:
        return measure.threshold, estimate, (measure.threshold, measure.threshold), result.interval
    return None


def exceedance(results: Sequence[Result]) -> str | None:
    """Tail probabilities and VaRs lie on the same curve."""
    points = sorted((point, result.verdict) for result in results if (point := _point(result)))
    if len({point[0] for point, _ in points}) < 2:
        return None
    image = io.BytesIO()
    with _chart("Amount x", "P(S > x)", 3.4, image) as axes:
        axes.set_yscale("log")
        trusted = [point[:2] for point, verdict in points if verdict != "unreliable"]
        axes.plot([x for x, _ in trusted], [y for _, y in trusted], color=_INK, marker="o", markersize=4, linewidth=1)
        for (x, y, x_range, y_range), verdict in points:
            colour = _WARNING if verdict == "unreliable" else _INK
            axes.plot(x_range, y_range, color=colour)
            if verdict == "unreliable":
                axes.plot(x, y, color=colour, marker="x")
    return _data_url(image)
