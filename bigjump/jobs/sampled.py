"""The strand that answers one measure by sampling, or by a formula if there is one."""

from collections.abc import Sequence

import numpy as np

from bigjump.formulas import Formulas
from bigjump.jobs.strand import Review, Strand, Summary
from bigjump.sampling.budget import next_round
from bigjump.sampling.methods import METHODS
from bigjump.sampling.problem import Problem
from bigjump.sampling.progress import Progress
from bigjump.sampling.records import Batch
from bigjump.sampling.results import sampled_result
from bigjump.schema.request import Request


class Sampled(Strand):
    def __init__(self, request: Request, measure: int) -> None:
        super().__init__(request)
        self._measure, self._problem = measure, Problem.of(request, measure)

    def review(self, summaries: Sequence[Summary], planned: int) -> Review:
        problem, share = self._problem, 1 / len(self.request.measures)
        if not planned and (result := Formulas(problem.total).result(self.request, self._measure)):
            return Review(True, share, results={self._measure: result})
        so_far = Progress(problem, summaries)
        due = len(summaries) == planned and not so_far.out_of_time
        batches = [
            batch.model_copy(update={"index": planned + position, "basis": so_far.basis})
            for position, batch in enumerate(next_round(so_far) if due else [])
        ]
        done = so_far.out_of_time or (due and not batches)
        result = sampled_result(so_far.at_its_best(), finished=done)
        return Review(done, share * (1 if done else so_far.fraction), batches, {self._measure: result})

    def run(self, rng: np.random.Generator, batch: Batch, basis: Summary | None) -> Summary:
        method, pilot = METHODS[self.request.method], basis.pilot if basis else None
        if batch.samples:
            return Summary(group=batch.group, tallies=tuple(method.sample(rng, self._problem, batch, pilot)))
        return Summary(pilot=method.run_pilot(rng, self._problem, batch, pilot))
