"""The task that tabulates the distribution of a line's total, or of one year's losses."""

import base64
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigjump.core.hints import quoted
from bigjump.core.memo import kept_with_first_argument
from bigjump.jobs.task import Review, SingleStepTask, TaskOutput
from bigjump.lattice.tabulating import tabulate
from bigjump.losses.tabulated import Line, ScoreTable, TabulatedLoss
from bigjump.requests.request import Request

_NEGLIGIBLE_SHARE = 1e-12
"""A sampler needs few digits of a line's totals that are this much rarer than the rarest event it is asked about."""


class TableOutput(TaskOutput):
    arrays: str | None = None
    """The `ScoreTable` as a compressed NumPy archive in base 64, which keeps every bit. None if none is needed."""


def _packed(table: ScoreTable) -> str:
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, **table._asdict())
    return base64.b64encode(archive.getvalue()).decode()


def _unpacked(text: str) -> ScoreTable:
    with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
        return ScoreTable(**arrays)


@kept_with_first_argument
def _rarest_event(request: Request) -> float:
    """A lower bound on the probability of the rarest event that any measure is about. It may be 0.

    For a threshold, the event is that the loss exceeds it. For a level, it is the rarer side of the VaR.
    """
    chances = []
    for target in request.targets:
        question = target.question
        if question.is_var_or_tvar:
            chances += [question.tail, question.level]
        elif math.isnan(question.threshold) or target.order > 1:  # a variance can lean on any depth of the tail
            return 0.0
        elif math.isfinite(question.threshold):  # an infinite one is past an annual limit, and needs no table
            chances.append(request.loss.least_chance_above(question.threshold))
    return min(chances, default=0.0)


class TableTask(SingleStepTask[TableOutput]):
    """A table does not depend on the budget, since no estimate can be made without it."""

    output_type = TableOutput

    def __init__(self, request: Request, number: int, tabulated: TabulatedLoss, needs: Sequence["TableTask"]) -> None:
        subject = f"line {quoted(tabulated.name)}" if isinstance(tabulated, Line) else tabulated.name
        super().__init__(request, f"table-{number}", f"The table of {subject}", needs)
        self._tabulated = tabulated

    def work(self) -> Review:
        tabulated = self._tabulated
        if not tabulated.needs_table:
            return Review(done=True, output=TableOutput())
        is_only_sampled = tabulated not in self.request.loss.tables_for_formulas()
        rarest = _NEGLIGIBLE_SHARE * _rarest_event(self.request) if is_only_sampled else 0.0
        table = tabulate(tabulated.loss.total, tabulated.top, tabulated.tolerance, rarest)
        return Review(done=True, output=TableOutput(arrays=_packed(table)))

    def keep_output(self, output: TableOutput) -> None:
        """Fill the table into the loss, where the engines read it."""
        if output.arrays:
            self._tabulated.table = _unpacked(output.arrays)
        super().keep_output(output.model_copy(update={"arrays": None}))


class Tables(NamedTuple):
    """A job's table tasks, by what reads them. Those for sampling include those for formulas."""

    for_formulas: Sequence[TableTask]
    for_sampling: Sequence[TableTask]
    by_loss: dict[TabulatedLoss, TableTask]

    def of(self, tabulated: Sequence[TabulatedLoss]) -> list[TableTask]:
        return [self.by_loss[each] for each in tabulated]


def tables_of(request: Request) -> Tables:
    """A loss lists a table after any that it is made from."""
    tasks: dict[TabulatedLoss, TableTask] = {}
    for number, tabulated in enumerate(request.loss.tables_for_sampling()):
        needs = [tasks[inner] for inner in tabulated.loss.tables_for_formulas()]
        tasks[tabulated] = TableTask(request, number, tabulated, needs)
    # A measure of the largest claim reads no table.
    is_read = any(target.loss is request.loss for target in request.targets)
    for_formulas = [tasks[each] for each in request.loss.tables_for_formulas()] if is_read else []
    return Tables(for_formulas, list(tasks.values()), tasks)
