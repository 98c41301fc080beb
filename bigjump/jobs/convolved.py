"""The strands that run on the lattice: one for all of a job's measures, and one for its curve."""

from collections.abc import Sequence

import numpy as np

from bigjump.distributions.payout import IDENTITY
from bigjump.formulas import Formulas
from bigjump.jobs.strand import Review, Strand, Summary
from bigjump.lattice.curve import exceedance_curve
from bigjump.lattice.results import lattice_results
from bigjump.lattice.targets import read_some
from bigjump.sampling.budget import BATCH_WORK
from bigjump.sampling.records import Batch
from bigjump.sampling.steering.curve import sampled_curve
from bigjump.schema import outcomes
from bigjump.schema.request import Request
from bigjump.schema.result import CurvePoint, Result

_WORK = BATCH_WORK / 16


def pending(result: Result) -> Result:
    """A result that a strand has yet to check or to better."""
    verdict = "imprecise" if result.verdict == "reliable" else result.verdict
    return result.model_copy(update={"verdict": verdict, "warnings": (outcomes.UNFINISHED_WARNING,)})


class Convolved(Strand):
    """Under `auto`, each measure that can be sampled then goes on in a strand of its own."""

    def _exact_results(self) -> dict[int, Result]:
        totals = [target.total for target in self.request.targets]
        formulas = {total: Formulas(total) for total in set(totals)}
        results = (formulas[total].result(self.request, index) for index, total in enumerate(totals))
        return {index: result for index, result in enumerate(results) if result}

    def review(self, summaries: Sequence[Summary], planned: int) -> Review:
        request, measures = self.request, len(self.request.measures)
        if len(summaries) < planned:
            return Review(False, 0)
        if not summaries:
            exact = self._exact_results()
            left = tuple(index for index in range(measures) if index not in exact)
            return Review(not left, 0, [Batch(measures=left, work=_WORK)] if left else [], exact)
        goes_on, left = request.method == "auto" and request.can_sample(), summaries[-1].left
        results, followers = dict[int, Result](), dict[int, Summary]()
        # Earlier batches' results have been published, but their strands start only at the end.
        for summary in summaries if goes_on and not left else summaries[-1:]:
            found = lattice_results(request, summary.readings, summary.cpu_seconds)
            for index, reading in summary.readings.items():
                by_formulas = not reading.points and (
                    request.targets[index].recipe_at or reading.contributions or reading.estimate == 0
                )
                seconds = found[index].diagnostics.cpu_seconds
                follows = goes_on and not (reading.underflows or by_formulas)
                results[index] = pending(found[index]) if follows else found[index]
                if follows and not left:
                    followers[index] = Summary(cpu_seconds=seconds, readings={index: reading})
        batches = [Batch(index=planned, measures=left, work=_WORK)] if left else []
        return Review(not left, 0 if goes_on else 1 - len(left) / measures, batches, results, followers=followers)

    def run(self, rng: np.random.Generator, batch: Batch, basis: Summary | None) -> Summary:
        request = self.request
        assert request.relative_error
        # Sampling may yet be needed, and gets the other half of the time.
        seconds = request.max_cpu_seconds / (2 if request.method == "auto" and request.can_sample() else 1)
        readings = read_some(
            {index: request.targets[index] for index in batch.measures}, request.relative_error, seconds
        )
        return Summary(readings=readings, left=tuple(index for index in batch.measures if index not in readings))


def curve_of(request: Request, seconds: float, *, of_largest: bool = False) -> tuple[CurvePoint, ...]:
    model, questions = request.model, [target.question for target in request.targets]
    total, payout = (model.largest_claim, IDENTITY) if of_largest else (model.total, model.on_total)
    return exceedance_curve(total, payout, questions, request.relative_error, seconds)


class Curved(Strand):
    def review(self, summaries: Sequence[Summary], planned: int) -> Review:
        if summaries:
            return Review(True, 0, curve=summaries[0].curve)
        return Review(False, 0, [] if planned else [Batch(work=4 * _WORK)])

    def run(self, rng: np.random.Generator, batch: Batch, basis: Summary | None) -> Summary:
        if not self.request.model.has_lattice:
            return Summary(curve=sampled_curve(rng, self.request))
        return Summary(curve=curve_of(self.request, self.request.max_cpu_seconds))
