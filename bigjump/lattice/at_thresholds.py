"""Tail probabilities and stop-loss premiums from a solution.

A solution is for capped claims, and under a negative tilt it is for the lower tail. What that leaves out of a stop-loss
premium has a closed form, which is added here.
"""

from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, Flags, Floats
from bigjump.lattice.convolution import SECOND_STOP_LOSS, STOP_LOSS, TAIL
from bigjump.lattice.estimates import EstimateArrays, QuestionArrays
from bigjump.lattice.solutions import Evaluation, Solution
from bigjump.losses.random_sum import Total

_CLOSED_FORM_ROUNDING = 1e-12
"""The allowance for rounding in a closed-form moment, as a share of it."""


class _Term(NamedTuple):
    """A term of a stop-loss premium, and a bound on its error."""

    value: Floats | float
    error: Floats | float


class _ExcessOverCap(NamedTuple):
    """The expected sum of max(Y - cap, 0) over all the claims Y of a total."""

    by_part: list[float]
    mean: float
    error: float


def _closed_form_error(total: Total) -> float:
    """The relative error of a closed-form moment of the total, from rounding and from the expected counts.

    The counts' relative error is doubled, since a second moment can hold the square of a count.
    """
    return _CLOSED_FORM_ROUNDING + 2 * total.count_error_bound


def _excess_over_cap(total: Total, cap: float) -> _ExcessOverCap:
    """Σ E[N] E[max(Y - cap, 0)] over a total's random sums: the mean that capping each claim Y takes off.

    With a cap of 0 this is the total's mean. The error adds that of the polynomials fitted to the claims' survival
    functions, and that of rounding and of the expected counts E[N].
    """
    by_part = [part.expected * float(part.piecewise_sf.stop_loss(np.array(cap))) for part in total.parts]
    mean = sum(by_part)
    fit_error = sum(part.expected * part.piecewise_sf.error_bound(cap, STOP_LOSS) for part in total.parts)
    return _ExcessOverCap(by_part, mean, fit_error + _closed_form_error(total) * mean)


def _moment_about(total: Total, order: int, x: Floats) -> _Term:
    """E[S - x] for order 1, or E[(S - x)²] / 2 for order 2, from the mean and variance of the total S.

    The error at order 2 adds the variance's own error, its rounding, and the effect of the mean's error on the square.
    """
    _, mean, mean_error = _excess_over_cap(total, 0.0)
    if order == STOP_LOSS:
        return _Term(mean - x, mean_error)
    variance, variance_error = total.variance
    error = variance_error + _closed_form_error(total) * variance + mean_error * (np.abs(mean - x) + mean_error)
    return _Term((variance + (mean - x) ** 2) / 2, error)


def _lost_to_cap(total: Total, cap: float, order: int, x: Floats) -> _Term:
    """What capping the claims takes off the stop-loss premium of order 1 or 2 at x.

    Any total with a capped claim is above x. So with D the sum of the claims' excesses over the cap, and C the capped
    total, the first order loses E[D], and the second E[D (C - x) + D²/2].

    The error at order 2 adds that of the claims' fitted E[max(Y - cap, 0)²] / 2, rounding, and the error of E[D] times
    a bound on what multiplies it.
    """
    excess = _excess_over_cap(total, cap)
    if order == STOP_LOSS:
        return _Term(excess.mean, excess.error)

    # Each claim's excess e adds e²/2 + e (cap - x + others), where `others` is the mean of the other claims, capped,
    # plus half of their own excesses. A part is one of the total's independent random sums.
    at_cap, fit_error = 0.0, 0.0
    others_by_part = []
    for part, part_excess in zip(total.parts, excess.by_part, strict=True):
        other_claims = float(part.count.mean_others(np.zeros(1))[0])  # E[N (N - 1)] / E[N], at a tilt of 0
        in_same_part = other_claims * (part.mean - part_excess / 2) / part.expected
        others = in_same_part + (total.mean - part.mean) - (excess.mean - part_excess) / 2
        others_by_part.append(others)
        at_cap += part.expected * part.piecewise_sf.second_stop_loss(cap) + part_excess * others
        fit_error += part.expected * part.piecewise_sf.error_bound(cap, SECOND_STOP_LOSS)
    error = fit_error + _closed_form_error(total) * at_cap + excess.error * (np.abs(cap - x) + 2 * max(others_by_part))
    return _Term(at_cap + excess.mean * (cap - x), error)


def stop_loss_premiums(total: Total, solution: Solution, order: int, x: Floats) -> Evaluation:
    """E[max(S - x, 0)] for order 1, or E[max(S - x, 0)²] / 2 for order 2: a lattice's value plus a closed form.

    The lattice `solution` is for capped claims, so what the cap took off is added back. Under a negative exponential
    tilt it holds only the lower tail's share, so E[S - x] or E[(S - x)²] / 2 is added instead. The closed form's error
    counts as one that no finer lattice lessens (`error_floors`). The derivatives (`fall_rates`) are the lattice's
    alone.
    """
    on_lattice = solution.evaluate(order, x)
    term = _moment_about(total, order, x) if solution.tilt < 0 else _lost_to_cap(total, solution.cap, order, x)
    return on_lattice._replace(
        values=on_lattice.values + term.value,
        errors=on_lattice.errors + term.error,
        error_floors=on_lattice.error_floors + term.error,
    )


def _tail_probabilities(solution: Solution, x: Floats, wants_lower: Flags) -> Evaluation:
    """P(S > x) at each amount, or P(S ≤ x) where `wants_lower` is true, from a lattice solution.

    The solution gives P(S > x), or -P(S ≤ x) if its exponential tilt is negative. The other tail is a difference from
    1, whose rounding is added to the error and to the part of it that no finer lattice lessens (`error_floors`).
    """
    tails = solution.evaluate(TAIL, x)
    holds_lower = solution.tilt < 0
    if not holds_lower and not np.count_nonzero(wants_lower):
        return tails
    offsets = np.where(wants_lower != holds_lower, 1.0, 0.0)
    return tails._replace(
        values=offsets + np.where(wants_lower, -tails.values, tails.values),
        errors=tails.errors + EPSILON * offsets,
        error_floors=tails.error_floors + EPSILON * offsets,
    )


def estimates_at_thresholds(total: Total, solution: Solution, questions: QuestionArrays) -> EstimateArrays:
    """Tail probabilities and stop-loss premiums at the questions' thresholds, which must be in the solution's range.

    A question of order 0 asks for P(S > x), or for P(S ≤ x) if its level is 0. Orders 1 and 2 ask for E[max(S - x, 0)]
    and E[max(S - x, 0)²] / 2. `irreducible` is the part of each error that a finer lattice would not lessen.
    """
    x = questions.thresholds
    tails = _tail_probabilities(solution, x, wants_lower=questions.levels == 0)
    values, errors, irreducible, _ = tails
    for order in sorted(set(questions.orders.tolist()) - {TAIL}):
        has_order = questions.orders == order
        values, errors, irreducible = values.copy(), errors.copy(), irreducible.copy()
        premiums = stop_loss_premiums(total, solution, order, x[has_order])
        values[has_order], errors[has_order], irreducible[has_order], _ = premiums
    return EstimateArrays(
        estimate=values,
        low=values - errors,
        high=values + errors,
        irreducible_share=irreducible / errors,
        amount=x,
        amount_bound=x,
        tail=tails.values,
        tail_error=tails.errors,
        density=tails.fall_rates,
    )
