"""The solution for claims that must be discretised, whose error is estimated by halving the step."""

import math
from collections.abc import Sequence

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.aliasing import hidden_steps
from bigjump.lattice.claims import LOG_OF_ZERO, PreparedClaim, lattice_masses, lattice_tails, probability_above
from bigjump.lattice.convolution import TAIL, Convolution
from bigjump.lattice.jumps_and_kinks import JumpsAndKinks
from bigjump.lattice.kernels.claims import PanelSurvival
from bigjump.lattice.kernels.errors import compare_lattices
from bigjump.lattice.kernels.stencils import POINTS_BELOW, SMOOTH_STENCILS, STENCIL_POINTS
from bigjump.lattice.plan import LatticePlan
from bigjump.lattice.prepared import PreparedSum
from bigjump.lattice.solutions import ConvolvedSolution, Evaluation

# Two lattices are compared all around an amount, in steps of the coarser. Beside a jump, they may happen to agree at
# one point.
_COMPARISON_OFFSETS = np.array([0, -1.5, 1.5, -1.12, 1.12, -0.73, 0.73, -0.36, 0.36])
_AT, _BELOW, _ABOVE = range(3)
"""The columns of the first three offsets, which also serve for a central difference."""

_LEAST_RELATIVE_ERROR = 1e-12
"""No smaller relative error is reported for discretised claims."""
_NEGLIGIBLE_PROBABILITY = 1e-280
"""Claims that are rarer than this are too near underflow to be convolved."""
_LOG_NEGLIGIBLE_BESIDE_WRAP = -28
"""A probability under exp(this) times the bound on wrap-around is nothing beside it, anywhere in a lattice's range."""


def comparison_amounts(x: Floats, coarse_step: Floats | float) -> Floats:
    """The amounts around each x at which a lattice is compared with one of twice its step, along a new last axis.

    The first three of the nine are x itself, and 1.5 coarse steps below and above x. The rest lie between those.
    """
    return np.asarray(x[..., None] + coarse_step * _COMPARISON_OFFSETS)


def discretisation_errors(fine: Floats, coarse: Floats) -> Floats:
    """A lattice's discretisation error, as a multiple of its greatest difference from the lattice of twice the step.

    `fine` and `coarse` are the two lattices' values, with a last axis for the points around each amount.
    """
    errors = np.empty(fine.shape[:-1])
    by_amount = errors.size, fine.shape[-1]
    compare_lattices(fine.reshape(by_amount), coarse.reshape(by_amount), errors.ravel())
    return errors


def central_fall_rates(values: Floats, coarse_step: Floats | float) -> Floats:
    """Minus a function's derivative at some amounts, by a central difference over three coarse steps.

    The last axis of `values` is for points around each amount, two of which are 1.5 coarse steps below and above it.
    """
    return (values[..., _BELOW] - values[..., _ABOVE]) / (3 * coarse_step)


class _DiscretisedTotal(Convolution):
    """The distribution of a total of independent random sums, on one lattice of discretised claims."""

    def __init__(
        self,
        prepared: PreparedSum,
        survivals: Sequence[PanelSurvival],
        jumps_and_kinks: JumpsAndKinks | None,
        plan: LatticePlan,
        halvings: int,
    ) -> None:
        """Discretise each random sum's claim by local moment matching, and convolve the signed masses by a tilted FFT.

        `survivals` has each claim's survival function, and the step is the plan's halved `halvings` times. If the
        tail's jumps and kinks are to be found exactly, each claim is also discretised without the atoms that cause
        them, so that the lattice's version of those terms can be subtracted.
        """
        step = plan.step / 2**halvings
        self._jumps_and_kinks = jumps_and_kinks
        self._remainders: dict[int, Floats] = {}

        def masses_of(part: int) -> Floats:
            """One random sum's claim as signed masses, by local moment matching."""
            sf = survivals[part]
            tails = lattice_tails(sf, plan.floor, plan.cap, step)
            if jumps_and_kinks:  # keep the claim's tails without the atoms that are handled exactly
                self._remainders[part] = jumps_and_kinks.discretise_remainder(part, sf, step, tails)
            return lattice_masses(sf, plan.floor, tails)

        first_point = round(plan.floor / step) - POINTS_BELOW
        super().__init__(prepared.counts, masses_of, first_point, plan, halvings)

    def smooth_part(self, order: int, x: Floats) -> Floats:
        """The lattice's tail (order 0) or E[(S - x)₊^order] / order! at x, without the terms that make jumps and kinks.

        Those come from outcomes in which all claims, or all but one, are atoms. They are taken out only if they are
        also being found exactly.
        """
        values = self.evaluate(order, SMOOTH_STENCILS, x)
        if not self._jumps_and_kinks:
            return values
        return values - self._jumps_and_kinks.on_lattice(order, x, self.step, list(self._remainders.values()))


class DiscretisedSolution(ConvolvedSolution):
    """The tail and stop-loss premiums from claims discretised by local moment matching, judged by halving the step."""

    can_refine = True

    def __init__(
        self,
        prepared: PreparedSum,
        jumps_and_kinks: JumpsAndKinks | None,
        plan: LatticePlan,
        coarse: _DiscretisedTotal | None = None,
    ) -> None:
        """Convolve the claims on a lattice of half the step of `coarse`, against which its error will be judged.

        If no coarse lattice is given, one is made with the plan's own step. A further convolution may bound aliasing:
        oscillation in the total's density that is too fine for either lattice.
        """
        survivals = [claim.shape for claim in prepared.claims]
        self._jumps_and_kinks = jumps_and_kinks
        self._coarse = coarse or _DiscretisedTotal(prepared, survivals, jumps_and_kinks, plan, halvings=0)
        self._fine = _DiscretisedTotal(prepared, survivals, jumps_and_kinks, plan, self._coarse.halvings + 1)
        super().__init__(prepared, plan, self._fine)
        # Amounts are served down to one FFT's range below the threshold, but not so near to 0 that the eight-point
        # interpolation would meet the start of the distribution.
        self.low = max(plan.threshold - self._window_length, STENCIL_POINTS * self.step)
        self.high = plan.threshold + 2 * plan.step
        if jumps_and_kinks:
            self.jumps = jumps_and_kinks.sums
        self._aliased_period = self._longest_aliased_period()
        self._aliased_total = self._total_of_aliased_claims()

    def finer(self) -> "DiscretisedSolution":
        """The solution with half the step, which reuses this one's lattice as its coarse lattice."""
        return DiscretisedSolution(self._prepared, self._jumps_and_kinks, self._plan, self._fine)

    def _longest_aliased_period(self) -> float:
        """The longest period of an oscillation in the total's density that both lattices could miss, or 0 if none."""
        possible = max((components.longest_period for components in self._prepared.uniform_components), default=0)
        return min(self.step * hidden_steps(self._coarse.tilted_count), possible)

    def _total_of_aliased_claims(self) -> _DiscretisedTotal | None:
        """The total, on the coarse lattice, of only the atoms and narrow peaks of the claims' distributions, or None.

        These can make the total's density oscillate too finely for the lattices to show. Each claim is taken as a
        mixture of uniform distributions, and each of those is weighted by how much of such an oscillation it keeps up.
        """
        by_part = self._prepared.uniform_components
        if by_part and not any(components.has_density for components in by_part):
            return self._coarse  # atoms are not damped at all
        if not self._aliased_period > 0:
            return None
        damped = [components.damped(2 * math.pi / self._aliased_period) for components in by_part]
        kept_chances = [probability_above(sf, self._plan.floor) for sf in damped]
        if max(kept_chances) <= _NEGLIGIBLE_PROBABILITY or self._is_far_below_wrap_around(kept_chances):
            return None
        return _DiscretisedTotal(self._prepared, damped, self._jumps_and_kinks, self._plan, self._coarse.halvings)

    def _is_far_below_wrap_around(self, chances: Sequence[float]) -> bool:
        """Whether the outcomes that can cause aliasing are far less likely than those that wrap around the FFT.

        In those outcomes every claim is from an atom or a narrow peak of its distribution. `chances` has the
        probability of that for one claim of each random sum, and the counts' generating functions give it for all.
        """
        log_chances = [np.array(math.log(chance) if chance > 0 else LOG_OF_ZERO) for chance in chances]
        threshold = self._plan.threshold
        log_wrap = max(log_scale - tilt * threshold for tilt, log_scale in self._plan.error_bounds)
        return bool(self._prepared.cgf(log_chances) < log_wrap + _LOG_NEGLIGIBLE_BESIDE_WRAP)

    def aliasing_error(self, order: int, x: Floats) -> Floats | float:
        """The error at x from oscillation in the total's density that both lattices miss, as from nearly equal claims.

        A missed step in the tail is at most the probability that such claims add up to within half a period of x. Each
        of the `order` integrations of the tail multiplies that by the period.
        """
        if self._aliased_total is None:
            return 0.0
        period = self._aliased_period
        tails = self._aliased_total.smooth_part(TAIL, x[:, None] + np.array([-0.5, 0.5]) * period)
        tail_below, tail_above = tails[:, 0], tails[:, 1]
        return np.asarray(np.abs(tail_below - tail_above) * period**order)

    def masses(self, claim: PreparedClaim) -> Floats:
        """The claim's signed masses on the fine lattice, by local moment matching."""
        tails = lattice_tails(claim.shape, self._plan.floor, self._plan.cap, self.step)
        return lattice_masses(claim.shape, self._plan.floor, tails)

    def _with_exact_part(self, smooth_part: Floats, order: int, x: Floats) -> Floats:
        """A lattice's values at x, plus the exact terms for the tail's jumps and kinks if those were split off."""
        return smooth_part + self._jumps_and_kinks.exactly(order, x) if self._jumps_and_kinks else smooth_part

    def values(self, order: int, x: Floats) -> Floats:
        """The tail (order 0) or E[(S - x)₊^order] / order!: the lattice's smooth part, plus exact jumps and kinks."""
        return self._with_exact_part(self._fine.smooth_part(order, x), order, x)

    def evaluate(self, order: int, x: Floats) -> Evaluation:
        """The tail (order 0) or E[(S - x)₊^order] / order! at x, with its error and minus its derivative in x.

        The value is the fine lattice's smooth part, plus exact terms for jumps and kinks. The error adds up:

        - discretisation, from the difference between the fine and the coarse lattice around x;
        - aliasing, which is oscillation too fine for either lattice;
        - what no finer step would lessen: rounding, wrap-around, and the errors of the claims' distributions.
        """
        amounts = comparison_amounts(x, self._coarse.step)  # shape (len(x), 9): x itself, then points around it
        fine = self._fine.smooth_part(order, amounts)
        coarse = self._coarse.smooth_part(order, amounts)
        at_and_beside = self._with_exact_part(fine[:, : _ABOVE + 1], order, amounts[:, : _ABOVE + 1])
        values = at_and_beside[:, _AT]
        fall_rates = central_fall_rates(at_and_beside, self._coarse.step)
        error_floors = self._error_floors(order, x, values, fall_rates, least_relative=_LEAST_RELATIVE_ERROR)
        errors = discretisation_errors(fine, coarse) + self.aliasing_error(order, x) + error_floors
        return Evaluation(values, errors, error_floors, fall_rates)
