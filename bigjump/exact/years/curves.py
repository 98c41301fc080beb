"""A year loss table's exceedance curve, and its losses by return period, each with its parameter interval."""

import numpy as np

from bigjump.exact.years.ranked import ranked_years
from bigjump.exact.years.results import counted_result, parameter_interval
from bigjump.losses.years import SimulatedYears
from bigjump.schema.exhibits import LossAtPeriod, ReturnPeriods
from bigjump.schema.measures import TailValueAtRisk, ValueAtRisk
from bigjump.schema.result import CurvePoint

_CURVE_POINTS = 100
_FIRST_SHARE = 0.9
"""The curve starts at the payment that this share of the positive payments exceed."""
_RANGE_AROUND_ATOM = 10
"""The curve spans this factor if nearly every payment is the same."""
_USUAL_RETURN_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000, 5000, 10_000, 100_000)
_SHORTEST_RETURN_PERIOD = 2


def counted_curve(loss: SimulatedYears, confidence: float) -> tuple[CurvePoint, ...]:
    """P(S > x) from the body to the table's largest year. Each point's interval is its parameter interval."""
    ranked = ranked_years(loss)
    start, end = ranked.paid_at(int(_FIRST_SHARE * ranked.count_above(0.0))), ranked.paid_at(0)
    if not 0 < start < end:
        start = end / _RANGE_AROUND_ATOM
    thresholds = np.unique(np.geomspace(start, end, _CURVE_POINTS).clip(start, end)).tolist() if end else [0.0]
    chances = [ranked.chance_above(threshold, confidence) for threshold in thresholds]
    return tuple(
        CurvePoint(threshold=threshold, probability=chance.estimate, interval=(chance.low, chance.high))
        for threshold, chance in zip(thresholds, chances, strict=True)
    )


def return_periods_of(loss: SimulatedYears, confidence: float) -> ReturnPeriods:
    """The VaRs and TVaRs at the usual return periods, and the VaRs at many, as far as the table's length."""
    ranked, longest = ranked_years(loss), max(loss.events.periods, _SHORTEST_RETURN_PERIOD)
    usual = [period for period in _USUAL_RETURN_PERIODS if period <= longest]

    def point_at(return_period: float) -> LossAtPeriod:
        figures = ranked.value_at_risk(1 / return_period, confidence)
        return LossAtPeriod(return_period=return_period, loss=figures.estimate, interval=parameter_interval(figures))

    along = np.unique(np.append(np.geomspace(_SHORTEST_RETURN_PERIOD, longest, 2 * _CURVE_POINTS), usual))
    return ReturnPeriods(
        values_at_risk=tuple(counted_result(ValueAtRisk(return_period=each), loss, confidence) for each in usual),
        tail_values=tuple(counted_result(TailValueAtRisk(return_period=each), loss, confidence) for each in usual),
        curve=tuple(map(point_at, along.tolist())),
    )
