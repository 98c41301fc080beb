"""The task that works out the exceedance curve, for a request that asks for it."""

from bigjump.exact.years.curves import counted_curve
from bigjump.jobs.findings import Findings
from bigjump.jobs.task import Review, SingleStepTask, Stream, TaskOutput
from bigjump.jobs.tasks.table import Tables
from bigjump.lattice.curve import exceedance_curve
from bigjump.losses.base import SumLoss
from bigjump.losses.years import SimulatedYears
from bigjump.requests.request import Request
from bigjump.sampling.mixture.curve import sampled_curve


class CurveTask(SingleStepTask[TaskOutput]):
    """Whatever the request's method, a table's years are counted, and only a loss with no lattice is sampled."""

    def __init__(self, request: Request, tables: Tables, stream: Stream) -> None:
        loss = request.loss
        needed = loss.tables_for_formulas() if isinstance(loss, SumLoss) else loss.tables_for_sampling()
        super().__init__(request, "curve", "The curve", tables.of(needed), stream)

    def work(self) -> Review:
        request, loss = self.request, self.request.loss
        questions = [target.question for target in request.targets]
        if isinstance(loss, SimulatedYears):
            curve = counted_curve(loss, request.confidence)
        elif isinstance(loss, SumLoss):
            curve = exceedance_curve(loss.total, loss.payout, questions, request.relative_error, self.seconds_left())
        else:
            curve = sampled_curve(self.random_numbers(), loss, questions, request.confidence)
        return Review(done=True, findings=Findings(curve=curve))
