"""The task that answers the measures of a year loss table."""

from bigjump.core.clock import pause_point
from bigjump.exact.years.results import counted_result
from bigjump.jobs.findings import Findings
from bigjump.jobs.task import Review, SingleStepTask, TaskOutput
from bigjump.losses.years import SimulatedYears
from bigjump.requests.request import Request


class YearsTask(SingleStepTask[TaskOutput]):
    """Counting the years is exact and quick, so it serves whatever method and budget the request names."""

    applies_terms_on_year = True

    def __init__(self, request: Request) -> None:
        super().__init__(request, "years", "The table's years")

    def work(self) -> Review:
        request, results = self.request, {}
        for index, (measure, target) in enumerate(zip(request.measures, request.targets, strict=True)):
            pause_point()
            assert isinstance(target.loss, SimulatedYears)
            results[index] = counted_result(measure, target.loss, request.confidence)
        return Review(done=True, findings=Findings(results))
