"""The report's charts, as SVG images."""

import base64
import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from bigjump.schema.measures import AtLevel, StopLoss
from bigjump.schema.result import CrossCheck, CurvePoint, Result
from bigjump_service.pages.wording import measure_name, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INK, _BAND, _CHECK, _WARNING = "#17457a", "#c9dbef", "#b7791f", "#a3261c"
_MAX_NAMES, _MAX_MARKS = 8, 100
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
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(["default", {"svg.hashsalt": "bigjump", "axes.formatter.useoffset": False}]):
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


def data_url(image: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image).decode()


def is_traced(result: Result) -> bool:
    """Whether it has samples to show. A lattice's trace spans too many digits to draw."""
    return len(result.diagnostics.trace) > 1 and result.diagnostics.lattice is None


def convergence(result: Result) -> str | None:
    trace, image = result.diagnostics.trace, io.BytesIO()
    if not is_traced(result):
        return None
    samples, (lows, highs) = [point.samples for point in trace], np.array([point.interval for point in trace]).T
    # Matplotlib takes numbers near the smallest float for 0.
    power = int(np.floor(np.log10(highs[-1]))) if not 1e-3 <= highs[-1] < 1e6 else 0
    with _chart("Samples", f"Estimate (× 1e{power})" if power else "Estimate", 2.5, image) as axes:
        axes.fill_between(samples, lows / 10.0**power, highs / 10.0**power, color=_BAND, linewidth=0)
        axes.plot(samples, [point.estimate / 10.0**power for point in trace], color=_INK, marker="o", markersize=3)
    return data_url(image.getvalue())


def _marks(
    result: Result, figures: Result | CrossCheck
) -> tuple[float, float, Sequence[float], Sequence[float]] | None:
    """A tail probability or a VaR, by one method, as an amount and a probability, each with its range."""
    measure, estimate, interval = result.measure, figures.estimate, figures.interval
    if not estimate or interval is None or estimate < 0:
        return None
    if isinstance(measure, AtLevel):
        tail = measure.tail()
        return (estimate, tail, interval, (tail, tail)) if measure.kind == "var" else None
    if measure.kind == "tail_probability" and measure.threshold > 0:
        return measure.threshold, estimate, (measure.threshold, measure.threshold), interval
    return None


def _mark_results(axes: "Axes", results: Sequence[Result]) -> None:
    for result in results:
        check, wrong = result.diagnostics.cross_check, result.verdict == "unreliable"
        name = measure_name(result.measure) if len(results) <= _MAX_NAMES and not result.measure.of_largest else None
        if check and (mark := _marks(result, check)):
            axes.plot(*mark[:2], "o", color=_CHECK, markersize=9, fillstyle="none", label="Cross-check")
        if mark := _marks(result, result):
            style, colour, label = ("x", _WARNING, "Unreliable") if wrong else ("o", _INK, "Result")
            axes.plot(*mark[2:], color=colour)
            axes.plot(*mark[:2], style, color=colour, markersize=4, label=label)
            if name:
                axes.annotate(name, mark[:2], (7, 3), textcoords="offset points", fontsize=8)
        elif amount := _amount(result):
            axes.axvline(amount, color=_WARNING if wrong else _INK, linewidth=0.6, linestyle=":")
            if name:
                place: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
                axes.annotate(name, (amount, 0), (-2, 3), fontsize=8, rotation=90, ha="right", **place)


def _amount(result: Result) -> float | None:
    """Where a TVaR or a stop-loss premium lies on the axis of amounts."""
    if isinstance(result.measure, StopLoss):
        return result.measure.threshold if result.measure.threshold > 0 else None
    return result.estimate if result.measure.kind == "tvar" else None


def exceedance(
    curve: Sequence[CurvePoint], of_largest: Sequence[CurvePoint], results: Sequence[Result]
) -> bytes | None:
    """The curve as SVG, with the measures marked on it. None if there is no curve to speak of."""
    points, largest = ([p for p in each if p.threshold > 0 and p.probability > 0] for each in (curve, of_largest))
    if len(points) < 2:
        return None
    amounts, image = [point.threshold for point in points], io.BytesIO()
    with _chart("Amount x", "Chance of exceeding x" if largest else "P(S > x)", 3.4, image) as axes:
        axes.set_yscale("log")
        axes.fill_between(amounts, *np.array([point.interval for point in points]).T, color=_BAND, linewidth=0)
        axes.plot(
            amounts,
            [point.probability for point in points],
            color=_INK,
            linewidth=1.2,
            label="The year's total (AEP)" if largest else None,
        )
        if largest:
            along = [point.threshold for point in largest], [point.probability for point in largest]
            axes.plot(*along, color=_INK, linewidth=1, linestyle="--", label="Its largest claim (OEP)")
        _mark_results(axes, results[:: -(-len(results) // _MAX_MARKS) or 1])
        handles, labels = axes.get_legend_handles_labels()
        if once := dict(zip(labels, handles, strict=True)):
            axes.legend(once.values(), once.keys(), frameon=False, fontsize=8, loc="upper right")
    return image.getvalue()
