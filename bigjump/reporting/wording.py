"""Results in words, and numbers to the digits that their errors support."""

import math
import unicodedata
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from bigjump.schema.fit import Fit
from bigjump.schema.measures import AtLevel, AtThreshold, Measure, StopLoss, TailProbability
from bigjump.schema.result import Figure, Result

_EXACT_DIGITS = 9
_TABLE_DIGITS = 7
"""A year loss table's own figure has enough digits to be compared with that of the model which made the table."""
MEASURE_NAMES = {
    "tail_probability": "Tail probability",
    "var": "VaR",
    "tvar": "TVaR",
    "stop_loss": "Stop-loss premium",
    "mean": "Mean",
    "standard_deviation": "Standard deviation",
    "pure_premium": "Pure premium",
}


def printable(text: str) -> str:
    """The text with control and direction characters spelled out, so that a terminal cannot act on them."""
    hidden = ("Cc", "Cf", "Zl", "Zp")
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) in hidden else letter for letter in text)


def _written(number: Decimal) -> str:
    if not number:
        return "0"
    return f"{number:,f}" if -4 < number.adjusted() < 13 else f"{number:e}".replace("e+", "e")


def significant(value: float, digits: int = 15) -> str:
    return _written(Decimal(f"{value:.{digits - 1}e}").normalize())


def percent(share: float) -> str:
    return f"{(Decimal(repr(share)) * 100).normalize():f}%"


def measure_name(measure: Measure) -> str:
    if isinstance(measure, AtLevel):
        name = MEASURE_NAMES[measure.kind] + " of the largest claim" * measure.of_largest
        at = percent(measure.level) if measure.level else f"1 in {significant(measure.return_period or 0)}"
        return f"{name} at {at}"
    if isinstance(measure, StopLoss):
        cover = f"of {significant(measure.limit)} xs" if measure.limit else "above"
        return f"Stop-loss {cover} {significant(measure.threshold)}"
    if isinstance(measure, TailProbability):
        return f"P({'largest claim' if measure.of_largest else 'S'} > {significant(measure.threshold)})"
    return MEASURE_NAMES[measure.kind]


def condition(measure: Measure) -> str:
    """The event that a measure's scenario describes."""
    if isinstance(measure, AtLevel):
        return "Given that the VaR is exceeded"
    return "Given that S exceeds the threshold" if isinstance(measure, AtThreshold) else "Given that something is paid"


def warnings_of(results: Sequence[Result], fit: Fit | None = None) -> list[tuple[str, str]]:
    """Each with the name of its measure. One that the fit has, or that several results all have, is given once."""
    of_fit = list(fit.warnings) if fit else []
    shared = (
        [each for each in results[0].warnings if all(each in other.warnings for other in results)]
        if results[1:]
        else []
    )
    own = [
        (measure_name(result.measure), each.message)
        for result in results
        for each in result.warnings
        if each not in shared + of_fit
    ]
    common = [("Every measure", each.message) for each in shared if each not in of_fit]
    return [("The fit", each.message) for each in of_fit] + common + own


def _rounded(value: float, place: int, rounding: str) -> str:
    number = Decimal(repr(value))
    return _written(number.quantize(Decimal(1).scaleb(max(place, number.adjusted() - 16)), rounding))


def rounded_figures(estimate: float | None, interval: tuple[float, float]) -> tuple[str, str]:
    """To the first digit of the half-width, or its second if the first is 1 or 2. The interval is rounded outwards."""
    low, high = interval
    width = (high - low) / 2 if estimate is None else min((high - low) / 2, abs(estimate))
    place = math.floor(math.log10(width / 3)) if width > 1e-320 else Decimal(repr(high)).adjusted()
    ends = f"{_rounded(low, place, ROUND_FLOOR)} to {_rounded(high, place, ROUND_CEILING)}"
    return "none" if estimate is None else _rounded(estimate, place, ROUND_HALF_EVEN), ends


def _ignores_table_length(result: Result) -> bool:
    """Whether a year loss table is a part of the result's model, so that even an exact calculation is uncertain."""
    return any(warning.code == "table_length_ignored" for warning in result.warnings)


def figures(result: Result, part: Figure | None = None) -> tuple[str, str]:
    """The estimate and its interval, of a result or of one line's part in it."""
    shown = part or result
    if shown.interval is None:
        return "none", "none"
    if shown.estimate is not None and shown.interval[0] == shown.interval[1]:
        return significant(shown.estimate, _EXACT_DIGITS), "not known" if _ignores_table_length(result) else "exact"
    return rounded_figures(shown.estimate, shown.interval)


def brief_figures(result: Result) -> tuple[str, str]:
    """The same, but an interval whose ends share many digits is given by the furthest that it reaches."""
    estimate, interval = figures(result)
    if not (result.interval and result.estimate and 0 < (result.relative_error or 0) < 1e-5):
        return estimate, interval
    shown = float(estimate.replace(",", ""))
    reach = max(abs(end - shown) for end in result.interval)
    return estimate, f"± {_rounded(reach, Decimal(repr(reach)).adjusted(), ROUND_CEILING)}"


def checked_by(result: Result) -> str:
    """The second method's figure, with its half-width."""
    check = result.diagnostics.cross_check
    if check is None:
        return "–"
    half_width = significant((check.interval[1] - check.interval[0]) / 2, 1)
    estimate = f"{rounded_figures(check.estimate, check.interval)[0]} ± {half_width}"
    figure = f"{significant(check.estimate) if half_width == '0' else estimate} ({printable(check.method)})"
    return figure if check.agrees else f"{figure}: disagrees"


def return_period(measure: Measure, estimate: float | None) -> float | None:
    """1 over the chance of exceeding the threshold or the VaR."""
    if isinstance(measure, AtLevel):
        return measure.return_period or 1 / measure.tail()
    return 1 / estimate if measure.kind == "tail_probability" and estimate else None


def diversification(result: Result) -> str | None:
    """What the lines save by being together, for a result that is allocated."""
    alone = [line.standalone for line in result.lines or ()]
    if not (alone and result.estimate and result.interval and all(each.interval for each in alone)):
        return None
    whole, low, high = map(
        math.fsum, zip(*((each.estimate or 0, *(each.interval or ())) for each in alone), strict=True)
    )
    slack = 1e-5 * max(whole, result.estimate)
    ends = low - result.interval[1] - slack, high - result.interval[0] + slack
    benefit, apart = (
        rounded_figures(whole - result.estimate, ends)[0],
        rounded_figures(whole, (low - slack, high + slack))[0],
    )
    if ends[0] < 0 < ends[1]:
        return f"Alone, the lines add up to {apart}. There is no diversification benefit to be seen."
    share = f", or {significant(100 * (1 - result.estimate / whole), 2)}% of that" if whole else ""
    caveat = " It is negative, as a VaR's can be when losses are rare or very heavy." * (ends[1] < 0)
    return f"Alone, the lines add up to {apart}. The diversification benefit is {benefit}{share}.{caveat}"


def roughly(figure: Figure) -> str:
    """To five digits at most, for a figure that is shown without its interval."""
    if figure.estimate is None or figure.interval is None:
        return "none"
    return rounded_figures(figure.estimate, (figure.interval[0], figure.interval[1] + 2e-4 * figure.estimate))[0]


def _parameter_digits(low: float | None, high: float | None) -> int:
    """The few significant digits that a parameter interval leaves: three, or more if it is narrow."""
    narrowness = high / (high - low) if high and low and high > low else 1
    return min(2 + math.ceil(math.log10(1.001 * narrowness)), 9)


def counted_figures(result: Result) -> tuple[str, str]:
    """For a year loss table: the parameter interval, rounded outwards, and the table's own figure."""
    assert result.estimate is not None and result.parameter_interval
    low, high = result.parameter_interval
    digits = _parameter_digits(low, high)

    def end(value: float, rounding: str) -> str:
        number = Context(prec=digits, rounding=rounding).create_decimal(f"{value:.15g}")
        return _written(number.normalize())

    upwards = "or more" if high is None else f"to {end(high, ROUND_CEILING)}"
    own_digits = digits if result.measure.kind == "tail_probability" else max(digits, _TABLE_DIGITS)
    return f"{end(low or 0.0, ROUND_FLOOR)} {upwards}", significant(result.estimate, own_digits)


def fitted_figures(result: Result) -> tuple[str, str, str]:
    """The parameter interval, the estimate and the predictive value, to the few digits that the first leaves."""
    low, high = result.parameter_interval or (None, None)
    digits = _parameter_digits(low, high)

    def shown(value: float | None, otherwise: str = "infinite") -> str:
        return otherwise if value is None else significant(value, digits)

    if result.parameter_interval is None:
        return "not yet known", shown(result.estimate, "none"), "not yet known"
    return f"{shown(low)} to {shown(high)}", shown(result.estimate, "none"), shown(result.predictive)
