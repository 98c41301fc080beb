"""Answering many questions about one total with few lattices.

The solver takes the rarest question left, and sets a goal for it. It halves the lattice's step until that question is
answered. Where a finer step would not help, it sets a better goal and starts again. Every lattice on the way is tried
on all the pending questions. `pending.py` keeps their best estimates, and `attempts.py` judges each try.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import TINY
from bigjump.core.clock import cpu_time
from bigjump.distributions.piecewise import quantile_upper_bound
from bigjump.lattice.attempts import Attempt, better_goal
from bigjump.lattice.claims import has_many_atoms
from bigjump.lattice.pending import PendingQuestions
from bigjump.lattice.plan import LOWER_TAIL_LEVEL, Goal
from bigjump.lattice.planning import var_upper_bound
from bigjump.lattice.prepared import PreparedSum
from bigjump.lattice.records import LatticeEstimate, Limit
from bigjump.lattice.refinement import ever_finer_solutions
from bigjump.lattice.solutions import Solution
from bigjump.losses.random_sum import Total
from bigjump.losses.target import ORDERS, Question

MAX_POINTS = 1 << 22
"""The largest lattice, which takes about 400 MB."""
SIX_DIGITS = 1e-6
CHEAP_POINTS = 1 << 13
"""Up to this size a lattice costs so little that it is refined beyond what was asked for."""
ALWAYS_ALLOWED_POINTS = 1 << 16
"""However little time there is, the limit on a lattice's size is no lower than this."""
_POINTS_A_SECOND = 4e6
_MAX_GOALS = 60
_LEAST_THRESHOLD, _GREATEST_THRESHOLD = 1e-280, 1e260
"""Between these, a lattice's steps and tilts stay within the floats."""
_NEAR = 0.7
"""An amount above this share of a lattice's threshold would gain little from a lattice of its own."""
_NEGLIGIBLE = 1e-300
"""An answer that is surely below this needs no digits."""
_NEAR_UNDERFLOW = 8 * TINY
"""An interval that is this narrow for each expected claim is mostly the allowance for underflow, which no plan cuts."""

# These are tuned. Each trades the points of one lattice against the chance of needing another.
_ATOMS_AIM_DIVISOR = 30
"""With many atoms, cheap lattices aim at most this many times below the error required."""
_LOG_SAFETY_IF_SHARED, _LOG_SAFETY_PER_ORDER = 2.0, 3.0
"""A first goal's log safety: for serving several questions, and for each integration of the tail."""
_FIRST_SIZE, _FIRST_SIZE_FOR_MANY, _MANY_QUESTIONS = 256, 2048, 8
"""The points of a first lattice: as a rule, and with many atoms or this many questions pending."""
_SLOW_FALL, _LEAST_GROWTH, _GREATEST_GROWTH = 3, 4, 64
"""If a halving cuts the error by less than the first factor, the size may leap by a factor between the other two."""
_LEAST_HEADROOM, _USUAL_HEADROOM, _HEADROOM_PER_CLAIM = 2.2, 2.5, 16
"""How far the claims are fitted, in multiples of an amount. The last is per claim, for an amount that is one claim."""
_CAP_SHARE_OF_TAIL = 0.8
"""The share of a VaR's tail probability that its upper bound leaves to claims above a cap."""
_COMPARABLE_ERROR, _TOLERATED_ERROR = 2, 10
"""Multiples of the error of the question that the lattices were made for, which other questions may settle for."""


class _Series(NamedTuple):
    """A goal, and the ever finer solutions for it that have yet to be made."""

    goal: Goal
    solutions: Iterator[Solution]


class Solver:
    """Answers questions about one total on lattices. Call `answer_next` until it is `finished`."""

    def __init__(
        self,
        total: Total,
        questions: Sequence[Question],
        error: float,
        seconds: float,
        points: int = 0,
        aim: float = SIX_DIGITS,
        gives_up_nearby: bool = False,
    ) -> None:
        """Set the limits on error and on size, and start with every question pending.

        - `error` is the relative error required. `aim` is a smaller one to reach while lattices are cheap.
        - `seconds` is the CPU time for each `answer_next`. It limits a lattice's size, as does `points` unless that is
          0.
        - With `gives_up_nearby`, a threshold near one that missed `error` gets no lattices of its own.
        """
        self._total = total
        self._required_error = error
        self._seconds = seconds
        self._gives_up_nearby = gives_up_nearby
        if has_many_atoms(total):  # the error falls so slowly that further digits are never cheap
            aim = max(aim, error / _ATOMS_AIM_DIVISOR)
        self._aimed_error = min(error, aim)

        points_in_memory = points or MAX_POINTS
        points_in_time = max(seconds * _POINTS_A_SECOND / len(total.parts), ALWAYS_ALLOWED_POINTS)
        self._most_points = int(min(points_in_memory, points_in_time))
        self._size_limit: Limit = "memory" if self._most_points == points_in_memory else "time"

        self._questions = questions
        self._needs_premiums = any(question.kind in ORDERS for question in questions)
        self._pending = PendingQuestions(total, questions)

        self._prepared: PreparedSum | None = None
        self._series: _Series | None = None
        """The latest series of lattices, which a question near its threshold may take up."""
        self._least_size = 0
        """The size to start from, once claims with many atoms have been seen to need a large lattice."""
        self.work = 0
        """The points of all the lattices so far, counted once for each part of the total."""

    @property
    def finished(self) -> bool:
        """Whether `answer_next` has returned an estimate for every question."""
        return not self._pending.indices

    def answer_next(self) -> dict[int, LatticeEstimate]:
        """The estimates, by index, for the rarest pending question and for all others that its lattices answer."""
        deadline = cpu_time() + self._seconds
        attempts: list[Attempt] = []
        current = self._pending.indices[0]
        # A lattice that is too coarse may overflow. Its error is then not finite, and it is passed over.
        with np.errstate(all="ignore"):
            threshold = self._first_threshold(current)
            is_answered = self._answer_by_last_series(current, threshold, deadline, attempts)
            limit = None if is_answered else self._solve(current, threshold, deadline, attempts)
        answered = [index for index in self._pending.indices if self._is_answered(index, current, threshold, limit)]
        self._pending.remove(answered)
        return {index: self._best_estimate(index, limit, attempts if index == current else ()) for index in answered}

    def _first_threshold(self, index: int) -> float:
        """The amount to plan a question's first lattice for: its threshold, or else an upper bound on its VaR."""
        question = self._questions[index]
        if not question.is_var_or_tvar:
            return float(question.threshold)
        if index in self._pending.best:
            return self._pending.amount_bounds[index]
        return min(self._var_upper_bound(question.tail), self._pending.amount_bounds[index])

    def _var_upper_bound(self, tail: float) -> float:
        """An amount that the total exceeds with a probability of at most `tail`, by Chernoff's bound.

        That bound is for capped claims. `rare_claim` estimates the cap: most of `tail` goes to some claim's exceeding
        it.
        """
        parts = self._total.parts
        tail_per_part = _CAP_SHARE_OF_TAIL * tail / len(parts)
        rare_claim = max(quantile_upper_bound(part.claim, tail_per_part / part.expected) for part in parts)
        # The bound will be planned for next, so the claims are prepared far enough for any likely value of it.
        prepared = self._prepared_for(rare_claim, headroom=_HEADROOM_PER_CLAIM * (1 + self._total.expected))
        return var_upper_bound(prepared, tail)

    def _prepared_for(self, amount: float, headroom: float = _USUAL_HEADROOM) -> PreparedSum:
        """The claims' fitted survival functions, far enough for a lattice at this amount: past twice the amount.

        Those from the last call are reused if they suffice. New ones reach `headroom` times the amount, or have no top
        if any question needs a stop-loss premium.
        """
        if self._prepared is None or self._prepared.top < _LEAST_HEADROOM * amount:
            top = math.inf if self._needs_premiums else headroom * amount
            self._prepared = PreparedSum(self._total, top)
        return self._prepared

    def _solutions(self, goal: Goal, least_size: int) -> Iterator[Solution]:
        """Ever finer lattice solutions near the goal's threshold, from about `least_size` points."""
        return ever_finer_solutions(self._prepared_for(goal.threshold), goal, least_size, self._most_points)

    def _answer_by_last_series(self, current: int, threshold: float, deadline: float, attempts: list[Attempt]) -> bool:
        """Go on halving the step of the last question's lattice, if that suits the question of index `current`.

        It does if `threshold` is near that lattice's, and a finer step would lessen the error that the lattice left.
        Returns whether the question has then been answered.
        """
        series = self._series
        is_near = series and threshold > _NEAR * series.goal.threshold
        if not (series and is_near and self._pending.would_gain_from_halving(current)):
            return False
        return self._refine(current, series, deadline, attempts) is None

    def _solve(self, current: int, threshold: float, deadline: float, attempts: list[Attempt]) -> Limit | None:
        """Answer the question of index `current`. Returns None on success, or else the limit that stopped it.

        A goal is what a lattice is planned for: a threshold, an error, and a safety factor on that error. Each goal's
        lattice is refined until the question is answered, a limit is met, or a better goal is found to start again
        from.
        """
        question = self._questions[current]
        is_shared = len(self._pending.indices) > 1
        # Chernoff's bound says less about the errors at other amounts, and about those of a stop-loss premium.
        log_safety = _LOG_SAFETY_IF_SHARED if is_shared else 0.0
        log_safety += _LOG_SAFETY_PER_ORDER * ORDERS.get(question.kind, 0)
        lower_tail = question.level < LOWER_TAIL_LEVEL
        goal = Goal(threshold, self._aimed_error, log_safety, lower_tail, is_shared)
        # The bound on a VaR may be past the greatest possible total, where there is no tail to plan for.
        just_under_greatest = self._total.greatest * (1 - self._aimed_error / 8)  # well within the error aimed at
        greatest = just_under_greatest if question.is_var_or_tvar else math.inf
        for _ in range(_MAX_GOALS):
            threshold = min(max(goal.threshold, _LEAST_THRESHOLD), _GREATEST_THRESHOLD, greatest)
            goal = goal._replace(threshold=threshold)
            self._series = _Series(goal, self._solutions(goal, self._first_size()))
            outcome = self._refine(current, self._series, deadline, attempts)
            if not isinstance(outcome, Goal):
                return outcome
            goal = outcome
        return "rounding"

    def _first_size(self) -> int:
        """The least number of points for the first lattice of a series.

        With many questions pending, a finer start answers more of them at once. With many atoms, a small lattice would
        take as long as a larger one.
        """
        starts_finer = len(self._pending.indices) >= _MANY_QUESTIONS or has_many_atoms(self._total)
        return max(_FIRST_SIZE_FOR_MANY if starts_finer else _FIRST_SIZE, self._least_size)

    def _refine(self, current: int, series: _Series, deadline: float, attempts: list[Attempt]) -> Goal | Limit | None:
        """Try a series of lattices, each of half the step, until the question of index `current` is answered.

        That takes the aimed error while lattices are cheap, and the larger required error after that. Each try is added
        to `attempts`. Returns None on success, and otherwise a new goal to plan for, or the limit that stopped it.
        """
        started = cpu_time()
        previous_error = math.inf
        question = self._questions[current]
        goal, solutions = series
        for solution in solutions:
            attempt = self._pending.try_solution(solution)
            self.work += solution.size * len(self._total.parts)
            attempts.append(attempt)
            wanted_error = self._aimed_error if solution.size <= CHEAP_POINTS else self._required_error
            if self._pending.errors[current] <= wanted_error or attempt.high < _NEGLIGIBLE:
                return None
            if attempt.high - attempt.low < _NEAR_UNDERFLOW * (1 + self._total.expected):
                return "rounding"
            if new_goal := better_goal(goal, solution, attempt, question, wanted_error, self._aimed_error):
                # With many atoms every lattice is slow, so none is planned anew only to reach the smaller aim.
                is_enough = has_many_atoms(self._total) and self._pending.errors[current] <= self._required_error
                return None if is_enough else new_goal
            if attempt.is_mostly_irreducible or not solution.can_refine:
                return "rounding"
            now = cpu_time()
            next_seconds = 2 * (now - started)  # the next lattice has twice the points
            if now + next_seconds > deadline and solution.size > CHEAP_POINTS:
                return "time"
            if size := self._size_to_skip_to(attempt, previous_error):
                self._least_size = size
                return goal
            started = now
            previous_error = attempt.relative_error
        return self._size_limit

    def _size_to_skip_to(self, attempt: Attempt, previous_error: float) -> int | None:
        """A much larger lattice to start again from, or None if halving the step should go on.

        With many atoms the error may fall only in proportion to the step. If the last halving gained that little on
        `previous_error`, the size needed is forecast as the present size times the error over the required error.
        """
        falls_slowly = previous_error < _SLOW_FALL * attempt.relative_error
        if not (has_many_atoms(self._total) and falls_slowly):
            return None
        growth = min(attempt.relative_error / self._required_error, _GREATEST_GROWTH)
        needed = int(min(attempt.size * growth, self._most_points / 2))
        if needed > _LEAST_GROWTH * attempt.size and self._least_size < needed / 2:
            return needed * 3 // 4  # a little short, since the forecast is rough
        return None

    def _is_answered(self, index: int, current: int, threshold: float, limit: Limit | None) -> bool:
        """Whether a pending question needs no lattices beyond those just made for the question of index `current`.

        Such a question has the required error, and either the smaller aimed error or one comparable to that question's.
        If a `limit` stopped those lattices, questions not far below them may settle for less, since their own would do
        little better. `threshold` is the amount that the lattices were first planned for.
        """
        error, current_error = self._pending.errors[index], self._pending.errors[current]
        comparable_error = max(self._aimed_error, _COMPARABLE_ERROR * current_error)
        if index == current or error <= min(comparable_error, self._required_error):
            return True
        if limit and self._gives_up_nearby:
            return self._questions[index].threshold > _NEAR * threshold and error <= _TOLERATED_ERROR * current_error
        best = self._pending.best
        if limit in ("time", "memory") and index in best and current in best:
            return best[index].amount > _NEAR * best[current].amount  # so its own lattices would be no finer
        return False

    def _best_estimate(self, index: int, limit: Limit | None, attempts: Sequence[Attempt] = ()) -> LatticeEstimate:
        """The record of a question's best estimate and `attempts`, with `limit` as the cause if it missed its error."""
        if index not in self._pending.best:
            return LatticeEstimate(limit=limit)
        is_precise = self._pending.errors[index] <= self._required_error
        return self._pending.best[index].as_record(None if is_precise else limit, attempts)
