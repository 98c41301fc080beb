"""The task that answers a job's measures on lattices, which they share as far as they can."""

from collections.abc import Mapping, Sequence

import numpy as np

from bigjump.core.records import Batch, Record, Summary
from bigjump.jobs.findings import Findings
from bigjump.jobs.task import BatchedTask, Review, TaskOutput
from bigjump.jobs.tasks.formulas import FormulasTask
from bigjump.jobs.tasks.table import Tables
from bigjump.lattice.records import LatticeEstimate
from bigjump.lattice.results import lattice_result
from bigjump.lattice.targets import estimate_batch
from bigjump.requests.request import Request
from bigjump.sampling.rounds import BATCH_WORK
from bigjump.sampling.support import can_replace_lattice, has_too_many_claims
from bigjump.schema import outcomes
from bigjump.schema.result import Result

_USUAL_WORK = BATCH_WORK / 16


class LatticeBatch(Batch):
    measures: tuple[int, ...]
    """The measures that are still unanswered. The batch answers at least one."""


class LatticeSummary(Summary):
    estimates: Mapping[int, LatticeEstimate]
    """By measure."""
    unanswered: tuple[int, ...]


class LatticeAnswer(Record):
    """What the lattice made of one measure, for the task that checks or improves it."""

    estimate: LatticeEstimate
    result: Result
    """Its `cpu_seconds` are all that the measure has been charged so far."""


class LatticeOutput(TaskOutput):
    answers: Mapping[int, LatticeAnswer]
    """By measure."""


def pending(result: Result) -> Result:
    """The result as it is shown while a later task has yet to check or to improve it."""
    verdict = "imprecise" if result.verdict == "reliable" else result.verdict
    return result.model_copy(update={"verdict": verdict, "warnings": (outcomes.UNFINISHED_WARNING,)})


class LatticeTask(BatchedTask[LatticeBatch, LatticeSummary, LatticeOutput]):
    """Its batches run one after another. Under `auto`, each measure then goes on to be checked or improved."""

    batch_type, summary_type, output_type = LatticeBatch, LatticeSummary, LatticeOutput

    def __init__(self, request: Request, tables: Tables, formulas: FormulasTask) -> None:
        super().__init__(request, "lattice", "The lattice", [*tables.for_formulas, formulas])
        self._formulas = formulas
        self.is_followed_by_sampling = request.method == "auto" and not has_too_many_claims(request.loss)

    def _answers(self, summary: LatticeSummary) -> dict[int, LatticeAnswer]:
        """By measure. The measures of a batch are of one total, and are charged equal shares of the batch's time."""
        request, estimates = self.request, summary.estimates
        total = request.targets[next(iter(estimates))].total
        p_maxes = total.p_maxes([estimate.amount for estimate in estimates.values()])
        seconds = self.seconds_on_needs() + summary.cpu_seconds / len(estimates)
        answers = {}
        for (index, estimate), p_max in zip(estimates.items(), p_maxes, strict=True):
            auto_would_sample = request.method != "auto" and can_replace_lattice(request.targets[index])
            result = lattice_result(request.for_measure(index), estimate, p_max, seconds, auto_would_sample)
            answers[index] = LatticeAnswer(estimate=estimate, result=result)
        return answers

    def _follower(self, index: int, answer: LatticeAnswer) -> str | None:
        """The id of the task that takes the measure on, if sampling has anything to add."""
        estimate, target = answer.estimate, self.request.targets[index]
        needed_no_lattice = not estimate.points and (
            target.moment_function_at or estimate.contributions or estimate.estimate == 0
        )
        if not self.is_followed_by_sampling or estimate.underflows or needed_no_lattice:
            return None
        falls_short = answer.result.verdict != "reliable"
        return f"improve-{index}" if falls_short and can_replace_lattice(target) else f"check-{index}"

    def review(self, summaries: Sequence[LatticeSummary], planned: int) -> Review:
        if len(summaries) < planned:
            return Review(done=False)
        unanswered = summaries[-1].unanswered if summaries else self._formulas.output.unanswered
        # Each review shows its own batch's results. The last needs them all, for the tasks that follow.
        shown = summaries if self.is_followed_by_sampling and not unanswered else summaries[-1:]
        answers = {index: answer for summary in shown for index, answer in self._answers(summary).items()}
        followers = {index: task for index, answer in answers.items() if (task := self._follower(index, answer))}
        findings = Findings(
            {
                index: pending(answer.result) if index in followers else answer.result
                for index, answer in answers.items()
            }
        )
        if unanswered:
            batch = LatticeBatch(index=planned, measures=unanswered, work=_USUAL_WORK)
            return Review(False, 1 - len(unanswered) / len(self.request.measures), [batch], findings)
        output = LatticeOutput(answers={index: answers[index] for index in followers})
        return Review(done=True, findings=findings, output=output, followers=list(followers.values()))

    def run(self, rng: np.random.Generator, batch: LatticeBatch, basis: LatticeSummary | None) -> LatticeSummary:
        request = self.request
        assert request.relative_error
        # Sampling may yet be needed, and gets the other half of the time.
        seconds = self.seconds_left() / (2 if self.is_followed_by_sampling else 1)
        targets = {index: request.targets[index] for index in batch.measures}
        estimates = estimate_batch(targets, request.relative_error, seconds)
        unanswered = tuple(index for index in batch.measures if index not in estimates)
        return LatticeSummary(estimates=estimates, unanswered=unanswered)
