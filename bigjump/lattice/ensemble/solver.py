"""Answering the same questions about every member of an ensemble, with a few rounds of lattices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import Flags, Floats, Ints
from bigjump.distributions.counts.base import Count
from bigjump.distributions.ensembles import LawEnsemble
from bigjump.distributions.piecewise import quantile_upper_bound
from bigjump.lattice.convolution import STOP_LOSS, TAIL
from bigjump.lattice.ensemble.lattices import EnsembleLattices
from bigjump.lattice.ensemble.members import Members
from bigjump.lattice.estimates import QuestionArrays
from bigjump.losses.target import Question

KINDS = ("tail_probability", "stop_loss", "var", "tvar")
"""The kinds of question that an ensemble can answer."""

_WRAP_SHARE_OF_ERROR = 0.01
"""The share of the error left to wrap-around. A smaller one needs more damping, which magnifies rounding."""
_LEAST_PROBABILITY = 1e-8
"""A smaller probability is lost in the rounding of a lattice that is not tilted towards it."""
_HEADROOM_PER_CLAIM = 16
"""Claims are fitted up to this many times a rare claim for each that is expected, which is past any likely VaR."""
_HEADROOM_FOR_MEANS = 1e30
"""For a mean they are fitted this many times further, which leaves little to extrapolate from a tail index of 1.2."""
_GREATEST_TOP = 1e200
"""Claims are fitted no further than this, which keeps a lattice's amounts and their sums within the floats."""
_CONFIRMING_MARGIN = 2.0
"""The ends of a VaR's interval are this many times as far out as its first-order error, so that they are confirmed."""

# These are tuned. Each trades the points of one lattice against the chance of needing another.
_FIRST_SIZE, _GREATEST_SIZE = 512, 4096
_REACH_MARGIN = 1.15
"""A lattice reaches this many times the greatest amount that it is made for, which may be only a guess."""
_WELL_PLACED = 0.6
"""An amount above this share of a lattice's reach would gain more from a finer step than from a shorter reach."""
_LEAST_GAIN = 3.0
"""Doubling the size goes on only while it cuts the error by at least this factor."""
_MAX_TRIES = 7
"""The most lattices that are made for one question about one member."""


class EnsembleEstimates(NamedTuple):
    """Estimates and intervals, as arrays of shape (members, questions). What is not known is NaN."""

    estimate: Floats
    low: Floats
    high: Floats
    amount: Floats
    """The total at which each answer was read: the question's threshold, or else the VaR at its level."""


def estimate_for_ensemble(
    counts: Sequence[Count], claims: LawEnsemble, questions: Sequence[Question], error: float, negligible: Floats
) -> EnsembleEstimates:
    """Answer the same questions about each of some random sums, whose claims are the members of an ensemble.

    Each answer is within the relative `error` of its own size, or of its question's entry of `negligible` if that is
    greater. One that these lattices cannot find so closely is NaN.
    """
    arrays = QuestionArrays.of(questions)
    least_tail = np.fmax(np.fmin.reduce(arrays.tails), _LEAST_PROBABILITY)
    most_claims = 1 + max(count.expected() for count in counts)
    rare_claim = quantile_upper_bound(claims, least_tail / most_claims / len(counts))
    top = np.fmax(_HEADROOM_PER_CLAIM * most_claims * rare_claim, 2 * np.fmax.reduce(arrays.thresholds))
    if arrays.orders.any():
        top = float(top) * _HEADROOM_FOR_MEANS
    # A lattice that is too coarse may overflow. Its errors are then not finite, and it is passed over.
    with np.errstate(all="ignore"):
        return _EnsembleSolver(
            Members(counts, claims, min(float(top), _GREATEST_TOP)), arrays, error, negligible
        ).solve()


class _EnsembleSolver:
    """In each round, every member gets a lattice for its *lead*: the pending question with the greatest amount.

    Arrays have shape (members, questions).
    """

    def __init__(self, members: Members, questions: QuestionArrays, error: float, negligible: Floats) -> None:
        """Start from a guess at each VaR, and answer the premiums that are only the mean."""
        self._members, self._questions = members, questions
        self._error, self._negligible = error, negligible
        shape = len(members.counts), len(questions.tails)
        self._answers = EnsembleEstimates(*np.full((len(EnsembleEstimates._fields), *shape), np.nan))
        self._amounts = np.tile(questions.thresholds, (shape[0], 1))
        """Each question's threshold, or the latest guess at its VaR."""
        for column in np.flatnonzero(questions.tails >= _LEAST_PROBABILITY):
            self._amounts[:, column] = members.guessed_vars(questions.tails[column])
        self._sizes = np.full(shape, _FIRST_SIZE)
        self._tries = np.zeros(shape, dtype=np.int64)
        self._last_errors = np.full(shape, np.inf)
        """The relative error on the last lattice that was well placed for the question."""

        by_count = zip(members.counts, members.chances_of_payment.tolist(), strict=True)
        any_payment = np.array([count.any_claim_exceeds(chance) for count, chance in by_count])
        is_var_of_zero = questions.tails >= any_payment[:, None]
        self._is_pending: Flags = (self._amounts > 0) & ~is_var_of_zero
        if questions.orders.any():
            self._is_pending &= (questions.orders == TAIL) | np.isfinite(members.means)[:, None]
            self._answer_means()

    def _answer_means(self) -> None:
        """Answer each stop-loss premium at a threshold x ≤ 0, which is E[S] - x."""
        is_mean = (self._questions.orders == STOP_LOSS) & (self._questions.thresholds <= 0)
        premiums = np.where(is_mean, self._members.means[:, None] - self._questions.thresholds, np.nan)
        errors = self._members.premium_errors[:, None]
        found = EnsembleEstimates(premiums, premiums - errors, premiums + errors, self._amounts)
        self._keep(np.arange(len(premiums)), found, self._relative_errors(found) <= self._error)

    def _relative_errors(self, found: EnsembleEstimates) -> Floats:
        """Each interval's half-width over its estimate, or over its question's negligible size. Infinity if unknown."""
        errors = (found.high - found.low) / 2 / np.maximum(found.estimate, self._negligible)
        return np.where(errors >= 0, errors, np.inf)

    def _keep(self, chosen: Ints, found: EnsembleEstimates, is_answer: Flags) -> None:
        """Keep the flagged estimates of those found for the chosen members, whose questions are then not pending."""
        for answers, new in zip(self._answers, found, strict=True):
            answers[chosen] = np.where(is_answer, new, answers[chosen])
        self._is_pending[chosen] &= ~is_answer

    def solve(self) -> EnsembleEstimates:
        """Make rounds of lattices until every question is answered or given up. Those of one size are made together."""
        while True:
            self._is_pending &= 2 * self._amounts <= self._members.known_up_to
            unfinished = np.flatnonzero(self._is_pending.any(axis=1))
            if not len(unfinished):
                return self._answers
            leads = np.where(self._is_pending, self._amounts, 0)[unfinished].argmax(axis=1)
            sizes = self._sizes[unfinished, leads]
            for size in np.unique(sizes).tolist():
                self._try_lattices(unfinished[sizes == size], leads[sizes == size], size)

    def _try_lattices(self, chosen: Ints, leads: Ints, size: int) -> None:
        """Make a lattice of `size` points for each chosen member's lead question, and try it on all pending ones."""
        reaches = _REACH_MARGIN * self._amounts[chosen, leads]
        damping = -math.log(_WRAP_SHARE_OF_ERROR * self._error)
        with_premiums = bool(self._questions.orders.any())
        lattices = EnsembleLattices(self._members, chosen, reaches, size, damping, with_premiums)
        found = _estimates_from(lattices, self._questions)
        errors = self._relative_errors(found)
        self._keep(chosen, found, self._is_pending[chosen] & (errors <= self._error))

        # A VaR that is past the reach is next looked for twice as far out.
        past_reach = np.maximum(self._amounts[chosen], 2 * reaches[:, None])
        self._amounts[chosen] = np.where(np.isfinite(found.amount), found.amount, past_reach)
        self._plan_retries(chosen, leads, reaches, errors[np.arange(len(chosen)), leads])

    def _plan_retries(self, chosen: Ints, leads: Ints, reaches: Floats, errors: Floats) -> None:
        """Decide the next lattice for each chosen member's lead question, given its relative error on the last.

        If the question's amount lay in the upper part of the range that the last lattice served, the lattice was *well
        placed*, and its size doubles. Otherwise only that range will change. After too many tries, or a doubling that
        gained little, the whole member is given up, since the general solver answers all its questions together.
        """
        at_leads = chosen, leads
        shares_of_reach = self._amounts[at_leads] / reaches
        is_well_placed = (shares_of_reach > _WELL_PLACED) & (shares_of_reach <= 1)
        has_stalled = is_well_placed & (errors * _LEAST_GAIN > self._last_errors[at_leads])
        self._last_errors[at_leads] = np.where(is_well_placed, errors, self._last_errors[at_leads])
        self._sizes[at_leads] *= np.where(is_well_placed, 2, 1)
        self._tries[at_leads] += 1
        is_hopeless = has_stalled | (self._sizes[at_leads] > _GREATEST_SIZE) | (self._tries[at_leads] >= _MAX_TRIES)
        self._is_pending[chosen[is_hopeless & self._is_pending[at_leads]]] = False


def _estimates_from(lattices: EnsembleLattices, questions: QuestionArrays) -> EnsembleEstimates:
    """What each member's lattice gives for each question. A VaR past the lattice's reach has an infinite amount."""
    shape = len(lattices.reaches), len(questions.tails)
    estimates = EnsembleEstimates(*np.empty((len(EnsembleEstimates._fields), *shape)))
    is_at_level = questions.tails > 0  # the other questions have a NaN there
    for order in (TAIL, STOP_LOSS):
        columns = (questions.orders == order) & ~is_at_level
        if columns.any():
            x = np.tile(questions.thresholds[columns], (shape[0], 1))
            values, errors, _, _ = lattices.evaluate(order, x)
            _put(estimates, columns, EnsembleEstimates(values, values - errors, values + errors, x))
    if is_at_level.any():
        tails, is_tvar = questions.tails[is_at_level], questions.orders[is_at_level] == STOP_LOSS
        _put(estimates, is_at_level, _at_levels(lattices, tails, is_tvar))
    return estimates


def _put(estimates: EnsembleEstimates, columns: Flags, new: EnsembleEstimates) -> None:
    """Overwrite the flagged questions' columns of the estimates."""
    for field, new_field in zip(estimates, new, strict=True):
        field[:, columns] = new_field


def _at_levels(lattices: EnsembleLattices, tails: Floats, is_tvar: Flags) -> EnsembleEstimates:
    """Each member's VaR at each of `tails`, which are 1 - level, or its TVaR where that is flagged.

    The VaR is one step of Newton's method from a rough root. Its interval stands only if the tail at each end, with its
    error, is wholly on the right side of 1 - level. A TVaR is x + E[max(S - x, 0)] / tail at that VaR. This is least at
    the true VaR (Rockafellar and Uryasev, 2002), so it overshoots by at most its slope times the interval's width.
    """
    rough = lattices.rough_vars(tails)
    at_rough = lattices.evaluate(TAIL, rough)
    steps = lattices.steps[:, None]
    x = rough + np.fmax(np.fmin((at_rough.values - tails) / at_rough.fall_rates, steps), -steps)
    x = np.maximum(x, steps / 2)
    at_var = lattices.evaluate(TAIL, x)
    tail_misses = np.abs(at_var.values - tails) + at_var.errors
    half_widths = _CONFIRMING_MARGIN * tail_misses / np.abs(at_var.fall_rates)
    at_low, at_high = lattices.evaluate(TAIL, x - half_widths), lattices.evaluate(TAIL, x + half_widths)
    is_confirmed = (at_low.values - at_low.errors > tails) & (at_high.values + at_high.errors < tails)
    half_widths = np.where(is_confirmed, half_widths, np.inf)
    if not is_tvar.any():
        return EnsembleEstimates(x, x - half_widths, x + half_widths, x)

    premiums = lattices.evaluate(STOP_LOSS, x)
    estimates = np.where(is_tvar, x + premiums.values / tails, x)
    overshoots = 2 * half_widths * tail_misses / tails
    below = np.where(is_tvar, premiums.errors / tails + overshoots, half_widths)
    above = np.where(is_tvar, premiums.errors / tails, half_widths)
    return EnsembleEstimates(estimates, estimates - below, estimates + above, x)
