"""Charts of a year loss table: the loss at each return period, with the band that the table's length leaves."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bigjump.reporting.charts.frame import BAND, INK, chart, data_url, legend, tick_label
from bigjump.reporting.wording import return_period
from bigjump.schema.exhibits import LossAtPeriod
from bigjump.schema.measures import TailProbability, ValueAtRisk
from bigjump.schema.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADROOM = 1.15
"""The axis of losses goes this far past the highest finite figure, so that an unbounded band is seen to go on."""
_MAX_MARKS = 100
_NAMES = {False: "The year's total (AEP)", True: "The year's largest event (OEP)"}
"""By whether the curve is of the largest event."""


def _draw_band(axes: "Axes", curve: Sequence[LossAtPeriod]) -> None:
    periods, lows = [point.return_period for point in curve], [point.interval[0] for point in curve]
    highs = np.array([point.interval[1] for point in curve], dtype=np.float64)  # None becomes NaN
    is_unbounded = np.isnan(highs)
    top = _HEADROOM * float(np.nanmax([*highs, curve[-1].loss]))
    axes.fill_between(periods, lows, np.nan_to_num(highs, nan=top), color=BAND, linewidth=0, label="Parameter interval")
    if is_unbounded.any():
        unbounded = axes.fill_between(periods, lows, top, where=is_unbounded.tolist(), label="No upper bound")
        unbounded.set(facecolor=BAND, edgecolor="white", hatch="///", linewidth=0)
    axes.set_xlim(periods[0], periods[-1])
    axes.set_ylim(0, top)


def _mark_results(axes: "Axes", results: Sequence[Result]) -> None:
    """Mark each VaR and tail probability that lies within the axes."""
    for result in results[:_MAX_MARKS]:
        measure, period = result.measure, return_period(result.measure, result.estimate)
        if period and isinstance(measure, ValueAtRisk | TailProbability):
            loss = measure.threshold if isinstance(measure, TailProbability) else result.estimate or 0.0
            axes.plot(period, loss, "o", color=INK, markersize=4)


def _losses_by_return_period(
    curve: Sequence[LossAtPeriod], results: Sequence[Result], of_largest: bool, oep: Sequence[LossAtPeriod] = ()
) -> bytes | None:
    """One curve with its band as SVG, and perhaps the OEP beside it. None if there is no curve to speak of."""
    if len(curve) < 2 or not curve[-1].loss:
        return None
    image = io.BytesIO()
    with chart("Return period, in years", "Loss", 3.2, image) as axes:
        _draw_band(axes, curve)
        for points, name, style in ((curve, _NAMES[of_largest], "-"), (oep, _NAMES[True], "--")):
            if points:
                along = [point.return_period for point in points], [point.loss for point in points]
                axes.plot(*along, color=INK, linewidth=1.2, linestyle=style, label=name)
        _mark_results(axes, [result for result in results if oep or result.measure.of_largest == of_largest])
        axes.yaxis.set_major_formatter(tick_label)
        legend(axes, "upper left")
    return image.getvalue()


def with_band(curve: Sequence[LossAtPeriod], results: Sequence[Result], of_largest: bool) -> str | None:
    """The AEP or the OEP, for the report."""
    image = _losses_by_return_period(curve, results, of_largest)
    return data_url(image) if image else None


def together(aep: Sequence[LossAtPeriod], oep: Sequence[LossAtPeriod], results: Sequence[Result]) -> bytes | None:
    """The AEP with its band, and the OEP beside it, as SVG."""
    return _losses_by_return_period(aep, results, of_largest=False, oep=oep)
