"""A guided cross-check for the methods that rely on one big jump.

When the event mostly comes about in another way, such a method can settle on a wrong number with every sign of
health. Only an estimate that has looked at the other routes can tell.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigjump.core.arrays import normal_quantile
from bigjump.sampling.methods.base import Finding, Method, TallyT, check_agreement, compare
from bigjump.sampling.methods.curve import Curve
from bigjump.sampling.methods.guided import STOP_LOSSES
from bigjump.sampling.problem import SumProblem
from bigjump.sampling.records import Batch, Pilot
from bigjump.sampling.tilting.pilot import STAGE_WORK, run_pilot
from bigjump.sampling.tilting.sampler import Sampler

ADVICE = "Use method auto, which does not rely on one big jump."


class Witnessed(Method[SumProblem, TallyT]):
    patience = 5e8

    def next_pilot(self, problem: SumProblem, pilots: Sequence[Pilot], tallies: Sequence[TallyT]) -> Batch | None:
        return None if pilots else Batch(threshold=problem.threshold)

    def run_pilot(self, rng: np.random.Generator, problem: SumProblem, batch: Batch, basis: Pilot | None) -> Pilot:
        pilot = run_pilot(rng, problem, batch.threshold, STOP_LOSSES[problem.question.kind])
        if pilot.guide is None:
            return pilot
        # Four times as precise as was asked, or as many samples as the budget has, if that is cheap.
        request, variance = problem.request, sum(second for _, second in pilot.guide.controls[0].errors)
        budget = (request.batches or 0) * (request.batch_size or 0)
        wanted = 64 * variance / request.relative_error**2 if request.relative_error else budget
        samples = int(min(max(wanted, 16384), max(3 * STAGE_WORK / pilot.guide.work, 32)))
        return pilot.model_copy(update={"trial": Sampler(problem, pilot.guide).sample(rng, samples, pilot.grid)})

    def cross_checked(self, problem: SumProblem, pilot: Pilot | None, finding: Finding) -> Finding:
        assert pilot and pilot.trial
        confidence = problem.request.confidence
        witness = Curve.of(pilot, [pilot.trial], 0, confidence).at(0)
        check = compare(finding, witness, "guided", tolerance=4 / normal_quantile(confidence))
        return replace(finding, cross_check=check, failures=finding.failures + check_agreement(check, ADVICE))
