"""The cases that need no sampling."""

import math

import numpy as np

from bigjump.sampling.problem import Problem
from bigjump.schema.measures import AtThreshold

_ROUNDING = 1e-12


def _chance_of_all_at(problem: Problem, count: int, value: float) -> float:
    """P(there are `count` claims, and each equals `value`)."""
    if not np.any(np.abs(problem.claim.law.atoms() - value) <= _ROUNDING * value):
        return 0.0
    below, above = problem.claim.law.sf([value * (1 - _ROUNDING), value * (1 + _ROUNDING)])
    return math.exp(problem.count.log_pmf(np.array([count]))[0]) * float(below - above) ** count


def _least_sum(problem: Problem) -> float:
    """The least value of S above 0."""
    return problem.count.positive_range()[0] * problem.claim.law.support()[0]


def _single_claim(problem: Problem) -> bool:
    return problem.count.positive_range()[1] == 1


def _tail_probability(problem: Problem, threshold: float) -> float | None:
    if problem.claim.strict(threshold) >= problem.greatest_sum:
        return 0.0
    if _single_claim(problem) or problem.p_max(threshold) == 1:
        return problem.p_max(threshold)
    least, any_claim = _least_sum(problem), problem.count.any_claim_exceeds(1)
    if problem.claim.strict(threshold) < least:
        return any_claim
    if threshold <= least * (1 + _ROUNDING):
        at_least = _chance_of_all_at(problem, problem.count.positive_range()[0], problem.claim.law.support()[0])
        # When nearly everything sits on the least sum, the difference has no digits left.
        return any_claim - at_least if at_least < 0.999 * any_claim else None
    return None


def _stop_loss(problem: Problem, threshold: float) -> float | None:
    if problem.claim.strict(threshold) >= problem.greatest_sum:
        return 0.0
    if _single_claim(problem):
        return problem.excess_of_claims(threshold)
    if threshold <= _least_sum(problem):
        mean = problem.count.expected() * problem.claim.mean
        premium = mean - threshold * problem.count.any_claim_exceeds(1)
        return premium if premium > 0.001 * mean else None
    return None


def _value_at_risk(problem: Problem) -> float | None:
    tail = problem.tail * (1 + _ROUNDING)  # a level that meets an atom exactly belongs to that atom
    any_claim = problem.count.any_claim_exceeds(1)
    if any_claim <= tail:
        return 0.0
    if _single_claim(problem):
        return float(problem.claim.law.isf((tail if problem.claim.has_atoms else problem.tail) / any_claim))
    above_least = _tail_probability(problem, _least_sum(problem))
    if above_least is not None and above_least <= tail:
        return _least_sum(problem)
    most, largest = problem.count.positive_range()[1], problem.claim.law.support()[1]
    if math.isfinite(problem.greatest_sum) and _chance_of_all_at(problem, int(most), largest) > tail:
        return problem.greatest_sum
    return None


def exact_value(problem: Problem) -> float | None:
    """The measure's value, where a formula gives it."""
    nothing_is_paid = problem.count.expected() == 0
    if isinstance(problem.measure, AtThreshold):
        threshold = problem.threshold
        if problem.measure.kind == "tail_probability":
            return 1.0 if threshold < 0 else 0.0 if nothing_is_paid else _tail_probability(problem, threshold)
        premium = 0.0 if nothing_is_paid else _stop_loss(problem, max(threshold, 0.0))
        return None if premium is None else premium + max(-threshold, 0.0)
    if nothing_is_paid:
        return 0.0
    value_at_risk = _value_at_risk(problem)
    if problem.measure.kind == "var" or value_at_risk is None:
        return value_at_risk
    premium = _stop_loss(problem, value_at_risk)
    return None if premium is None else value_at_risk + premium / problem.tail


def is_possible(problem: Problem) -> bool:
    """Whether a measure at a threshold is above 0, however far below the smallest float."""
    if not isinstance(problem.measure, AtThreshold) or problem.count.expected() == 0:
        return False
    return problem.claim.strict(problem.threshold) < problem.greatest_sum
