"""The tasks that answer one measure by sampling."""

import math
from collections.abc import Sequence

import numpy as np

from bigjump.core.clock import cpu_time
from bigjump.jobs.findings import Findings
from bigjump.jobs.task import AnyTask, BatchedTask, Review, SingleStepTask, Stream, TaskOutput
from bigjump.jobs.tasks.cross_check import with_verdict_of_check
from bigjump.jobs.tasks.lattice import LatticeTask, pending
from bigjump.jobs.tasks.table import Tables
from bigjump.lattice.allocation import standalones
from bigjump.losses.target import Figures
from bigjump.requests.request import Request
from bigjump.sampling.agreement import compare
from bigjump.sampling.methods.base import SampledEstimate
from bigjump.sampling.multiline.scenarios import with_line_shares
from bigjump.sampling.progress import SamplingProgress
from bigjump.sampling.records import BatchSummary, SamplingBatch
from bigjump.sampling.results import sampled_result
from bigjump.sampling.rounds import next_round
from bigjump.sampling.support import method_for, problem_of
from bigjump.schema import outcomes
from bigjump.schema.result import Result

_FLAT_TAIL = 0.05
"""The tail is flat at a VaR if its relative error is under this share of the VaR's."""


class StandalonesOutput(TaskOutput):
    figures: tuple[Figures, ...]
    """By line."""


class StandalonesTask(SingleStepTask[StandalonesOutput]):
    """Each line's own VaR or TVaR, for an allocation that is sampled. A line alone always has a lattice."""

    output_type = StandalonesOutput

    def __init__(self, request: Request, index: int, tables: Tables) -> None:
        title = f"The lines' own figures for measure {index}"
        super().__init__(request, f"standalones-{index}", title, tables.for_formulas)
        self._target = request.targets[index]

    def work(self) -> Review:
        figures = standalones(self._target, self.request.relative_error or 0.01, cpu_time() + self.seconds_left())
        return Review(done=True, output=StandalonesOutput(figures=figures))


class _Sampler(BatchedTask[SamplingBatch, BatchSummary, TaskOutput]):
    """Runs a method's pilots, and then rounds of samples until the measure's budget is met."""

    batch_type, summary_type = SamplingBatch, BatchSummary

    def __init__(
        self, request: Request, id: str, index: int, tables: Tables, needs: Sequence[AnyTask], stream: Stream
    ) -> None:
        own_tables = tables.of(request.targets[index].loss.tables_for_sampling())
        super().__init__(request, id, f"Measure {index}", [*own_tables, *needs], stream)
        self._index, self._asked = index, request.for_measure(index)

    def _review_samples(self, summaries: Sequence[BatchSummary], planned: int) -> tuple[Review, SamplingProgress]:
        """The review with the samples' result, and the progress that the result is from."""
        so_far = SamplingProgress(problem_of(self._asked), method_for(self._asked), summaries, self.seconds_on_needs())
        is_round_due = len(summaries) == planned and not so_far.out_of_time
        batches = [
            batch.model_copy(update={"index": index, "basis": so_far.basis})
            for index, batch in enumerate(next_round(so_far) if is_round_due else [], start=planned)
        ]
        done = so_far.out_of_time or (is_round_due and not batches)
        best = so_far.at_its_best()
        findings = Findings({self._index: sampled_result(best, finished=done)})
        return Review(done, so_far.fraction, batches, findings), best

    def run(self, rng: np.random.Generator, batch: SamplingBatch, basis: BatchSummary | None) -> BatchSummary:
        problem, method = problem_of(self._asked), method_for(self._asked)
        earlier_pilot = basis.pilot if basis else None
        if batch.samples:
            return BatchSummary(group=batch.group, tallies=tuple(method.sample(rng, problem, batch, earlier_pilot)))
        pilot = method.run_pilot(rng, problem, batch, earlier_pilot)
        scenario = with_line_shares(rng, problem.target.loss, pilot.scenario, pilot.threshold, pilot.probability)
        return BatchSummary(pilot=pilot.model_copy(update={"scenario": scenario}))


class SamplingTask(_Sampler):
    """Samples a measure for which the request names a sampler or a fixed budget, or which has no lattice."""

    def __init__(
        self, request: Request, index: int, tables: Tables, standalones: StandalonesTask | None, stream: Stream
    ) -> None:
        super().__init__(request, f"sample-{index}", index, tables, [standalones] if standalones else [], stream)
        self._standalones = standalones

    def review(self, summaries: Sequence[BatchSummary], planned: int) -> Review:
        review, best = self._review_samples(summaries, planned)
        result = review.findings.results[self._index]
        if not (self._standalones and best.pooled.contributions) or result.estimate is None:
            return review
        names = self.request.loss.line_names()
        lines = outcomes.allotments(names, best.pooled.contributions, self._standalones.output.figures)
        return review._replace(findings=Findings({self._index: result.model_copy(update={"lines": lines})}))


def _trusted_error(result: Result) -> float:
    """The result's relative error, or infinity if it cannot be relied on."""
    return math.inf if result.verdict == "unreliable" or result.relative_error is None else result.relative_error


class ImprovingTask(_Sampler):
    """Samples a measure on which the lattice fell short. The narrower result stands, and the other checks it."""

    def __init__(self, request: Request, index: int, tables: Tables, lattice: LatticeTask, stream: Stream) -> None:
        super().__init__(request, f"improve-{index}", index, tables, [lattice], stream)
        self._lattice = lattice

    def seconds_on_needs(self) -> float:
        """The lattice's result has been charged for the tables that it read, and for the lattice's own time."""
        further = [task for task in self.needs if task not in self._lattice.needs]
        on_further_tables = sum(task.output.cpu_seconds for task in further) / len(self.request.measures)
        return self._lattice.output.answers[self._index].result.diagnostics.cpu_seconds + on_further_tables

    def _lattice_is_better(self, sampled: Result) -> bool:
        estimate, by_lattice = (answer := self._lattice.output.answers[self._index]).estimate, answer.result
        # Where the tail is flat at a VaR's level, a sampler that knows it less well is narrower only by chance.
        least_tail_error = _FLAT_TAIL * (by_lattice.relative_error or 0) * estimate.tail
        if sampled.measure.kind == "var" and estimate.tail_error < least_tail_error:
            return True
        return by_lattice.verdict != "unreliable" and _trusted_error(sampled) > _trusted_error(by_lattice)

    def _checked_by_samples(self, sampled: Result) -> Result:
        """The lattice's result, with the samples as its cross-check and its scenario."""
        by_lattice, check = self._lattice.output.answers[self._index].result, None
        if sampled.verdict != "unreliable":
            own, other = (
                SampledEstimate(each.estimate, each.standard_error, each.interval) for each in (by_lattice, sampled)
            )
            check = compare(own, other, sampled.method, self.request.confidence)
        of_samples = sampled.diagnostics.model_dump(include={"batches", "samples", "cpu_seconds", "r_hat"})
        out_of_time = tuple(warning for warning in sampled.warnings if warning.code == "time_limit")
        update = {
            "diagnostics": by_lattice.diagnostics.model_copy(update=of_samples | {"cross_check": check}),
            "scenario": sampled.scenario,
            "warnings": by_lattice.warnings + out_of_time,
        }
        return with_verdict_of_check(by_lattice.model_copy(update=update))

    def review(self, summaries: Sequence[BatchSummary], planned: int) -> Review:
        review, _ = self._review_samples(summaries, planned)
        sampled = review.findings.results[self._index]
        if not self._lattice_is_better(sampled):
            return review
        result = self._checked_by_samples(sampled)
        return review._replace(findings=Findings({self._index: result if review.done else pending(result)}))
