"""The exceedance curve: P(S > x) from the body of the distribution to well past what was asked."""

import time
from collections.abc import Sequence

import numpy as np

from bigjump.formulas import Formulas
from bigjump.lattice.solver import Solver
from bigjump.lattice.units import whole_units
from bigjump.models.random_sum import RandomSum
from bigjump.schema.measures import Question
from bigjump.schema.outcomes import UNDERFLOW
from bigjump.schema.result import CurvePoint

_POINTS = 100
_BODY = 0.9
"""The curve starts where this share of the totals above 0 is still to come."""
_BEYOND = 101
_MAX_LATTICE = 1 << 17
_LOOSEST = 0.01

_Figures = tuple[float, float, float]


def _answers(total: RandomSum, questions: Sequence[Question], error: float, deadline: float) -> list[_Figures | None]:
    """Each estimate and its interval. After the deadline, only the coarsest lattices are made."""
    values = list(map(Formulas(total).value, questions))
    answers: list[_Figures | None] = [None if value is None else (value, value, value) for value in values]
    if left := [index for index, value in enumerate(values) if value is None]:
        seconds = (deadline - time.thread_time()) / len(left)
        solver = Solver(total, [questions[index] for index in left], error, seconds, _MAX_LATTICE)
        while not solver.finished:
            for position, reading in solver.answer_next().items():
                if reading.estimate is not None:
                    answers[left[position]] = reading.estimate, *reading.interval
    return answers


def exceedance_curve(
    total: RandomSum, questions: Sequence[Question], error: float | None, seconds: float
) -> tuple[CurvePoint, ...]:
    """A point at which the lattice finds no digit is left out."""
    deadline, any_claim = time.thread_time() + seconds, total.count.any_claim_exceeds(1)
    if any_claim < 1e-290:
        return (CurvePoint(threshold=0.0, probability=any_claim, interval=(any_claim, any_claim)),)
    at_thresholds = [Question("tail_probability", each.threshold) for each in questions if not each.at_level]
    rare = [
        0.99 * max(each[0], 0) for each in _answers(total, at_thresholds, _LOOSEST, deadline) if each and each[2] > 0
    ]
    rarest = min(any_claim / 10, *rare, *(each.tail for each in questions if each.at_level), 1.0)
    tails = _BODY * any_claim, max(rarest / _BEYOND, 100 * UNDERFLOW)
    first, last = _answers(total, [Question("var", tail=tail, level=1 - tail) for tail in tails], _LOOSEST, deadline)

    end = last[2] if last and last[2] > 0 else 1e240
    start = min(first[0] if first and first[0] > 0 else end * 1e-6, end)
    if start == end:  # nearly all of the total is one atom
        start = end / 10
    thresholds = np.unique(np.append(whole_units(np.geomspace(start, end, _POINTS)[:-1], 1.0), end)).tolist()
    asked = [Question("tail_probability", threshold) for threshold in thresholds]
    answers = _answers(total, asked, error or _LOOSEST, deadline)

    points, ceiling = [], any_claim
    for threshold, answer in zip(thresholds, answers, strict=True):
        if answer and (answer[1] > 0 or answer[1] == answer[2]):
            ceiling = min(answer[0], ceiling)  # rounding must not make the curve rise
            interval = min(answer[1], ceiling), min(answer[2], 1.0)
            points.append(CurvePoint(threshold=threshold, probability=ceiling, interval=interval))
    return tuple(points)
