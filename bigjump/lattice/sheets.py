"""A sheet is the total's tail and premium over a range of amounts, with their errors."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bigjump.core.arrays import EPSILON, TINY, Floats
from bigjump.lattice.bounds import Bound
from bigjump.lattice.claims import Claims, lattice_masses, lattice_tails, survival
from bigjump.lattice.combs import Layers
from bigjump.lattice.convolution import TAIL, Convolution
from bigjump.lattice.corners import Corners
from bigjump.lattice.kernels.claims import Shape
from bigjump.lattice.kernels.stencils import SMOOTH, STEPPED
from bigjump.lattice.planning import Plan
from bigjump.models.random_sum import TIE

# Two lattices are compared all around an amount, in steps of the coarser. Beside a jump, they may happen to agree at
# one point. At their worst they differ by a fifth of the jump, and the finer errs by at most half of it.
_AROUND = np.array([0, -1.5, 1.5, -1.12, 1.12, -0.73, 0.73, -0.36, 0.36])
_SAFETY = 5.0
_CLAIM_ERROR = 4e-15
"""The least relative error of an outline, which is as if the claims were that much larger."""


class Values(NamedTuple):
    """Tails or premiums at some amounts."""

    values: Floats
    errors: Floats
    stuck: Floats
    """The part of each error that a finer step would not lessen."""
    slopes: Floats
    """How fast each value falls."""


class Sheet(ABC):
    """It reads what a `Convolution` does."""

    tilt: float
    low: float
    high: float
    """The amounts from `low` to `high` can be read."""
    step = 0.0
    size = 0
    cap = math.inf
    """Its claims are held at this."""
    is_stepped = False
    """Whether the total really lies on its lattice."""
    jumps: Floats = np.empty(0)
    """Amounts at which its tail jumps, where it is otherwise smooth."""

    @abstractmethod
    def values(self, what: int, x: Floats) -> Floats: ...

    @abstractmethod
    def read(self, what: int, x: Floats) -> Values: ...


class BoundSheet(Sheet):
    """For amounts so far out that Chernoff's bound says all that a float can hold."""

    def __init__(self, bound: Bound, focus: float) -> None:
        self._bound, self.tilt, self.high = bound, bound.tilt, focus
        self.low, self.cap = (focus, focus) if bound.tilt > 0 else (0.0, math.inf)

    def values(self, what: int, x: Floats) -> Floats:
        return np.zeros(x.shape)

    def read(self, what: int, x: Floats) -> Values:
        errors = self._bound.at(x) / abs(self.tilt) ** what
        return Values(self.values(what, x), errors, errors, self.values(what, x))


class _PlannedSheet(Sheet):
    def __init__(self, claims: Claims, plan: Plan, lattice: Convolution) -> None:
        self._claims, self._plan, self.lattice = claims, plan, lattice
        self.tilt = min(window.tilt for window in plan.windows)
        self.cap, self.step, self.size = plan.cap, lattice.step, lattice.size
        self._window = max(window.size for window in plan.windows) * plan.step

    def _stuck(self, what: int, x: Floats, values: Floats, slopes: Floats, least: float) -> Floats:
        """Rounding, wrap-around, and the error of the claim's law itself, which is relatively `least` or more."""
        plan, total = self._plan, self._claims.total
        wrapped = sum(bound.at(x) for bound in plan.left_out) * (self._window + 1 / abs(self.tilt)) ** what
        shift = plan.claim_error + total.count_error + _CLAIM_ERROR + EPSILON * abs(math.log(plan.focus)) / 2
        # The scale that undoes the tilt is the exponential of a difference of two large numbers.
        of_scale = 3 * EPSILON * (self.lattice.claims + max(abs(window.tilt) for window in plan.windows) * x)
        of_law = (
            (least + shift + of_scale) * np.abs(values) + shift * x * np.abs(slopes) + TINY * total.count.expected()
        )
        of_table = total.count.expected() * total.claim.doubt(x) if what == TAIL else 0.0
        return self.lattice.rounding(what, x) + wrapped + of_law + of_table


class SteppedSheet(_PlannedSheet):
    """For claims that are all multiples of the plan's step, and so need no discretisation."""

    is_stepped = True

    def __init__(self, claims: Claims, plan: Plan) -> None:
        first, last = round(plan.floor / plan.step), round(plan.cap / plan.step)
        values, chances = claims.atoms_below(plan.cap - plan.step / 2)
        points = np.round(values / plan.step).astype(np.int64) - first
        masses = np.bincount(points[points >= 0], chances[points >= 0], last - first + 1).astype(np.float64)
        masses[-1] = claims.total.claim.sf(plan.cap - plan.step / 2)
        super().__init__(claims, plan, Convolution(claims.total.count, masses, first, plan))
        self.low, self.high = max(plan.focus - self._window, 0.0), plan.focus + plan.step * 0.4999999

    def values(self, what: int, x: Floats) -> Floats:
        return self.lattice.read(what, STEPPED, x if what else x * (1 + TIE))

    def read(self, what: int, x: Floats) -> Values:
        values = self.values(what, x)
        slopes = self.values(what - 1, x) if what else (self.values(TAIL, x - self.step) - values) / self.step
        errors = self._stuck(what, x, values, slopes, 1e-13)
        return Values(values, errors, errors, slopes)


class _Lattice(Convolution):
    """The total of all or part of the claims, on one lattice of a plan's series."""

    def __init__(self, claims: Claims, shape: Shape, corners: Corners | None, plan: Plan, halvings: int) -> None:
        step = plan.step / 2**halvings
        tails = lattice_tails(shape, plan.floor, plan.cap, step)
        masses, first = lattice_masses(shape, plan.floor, step, tails)
        super().__init__(claims.total.count, masses, first, plan, halvings)
        self._corners = corners
        self._rest = corners.rest_on_lattice(shape, step, tails) if corners else np.empty(0)

    def smooth_part(self, what: int, x: Floats) -> Floats:
        values = self.read(what, SMOOTH, x)
        return values - self._corners.on_lattice(what, x, self.step, self._rest) if self._corners else values


class SmoothSheet(_PlannedSheet):
    """A lattice whose error is judged by the one before it, which has twice the step."""

    def __init__(
        self, claims: Claims, layers: Layers | None, corners: Corners | None, plan: Plan, before: _Lattice | None = None
    ) -> None:
        self._layers, self._corners = layers, corners
        self._coarse = coarse = before or _Lattice(claims, claims.shape, corners, plan, 0)
        self._fine = _Lattice(claims, claims.shape, corners, plan, coarse.halvings + 1)
        super().__init__(claims, plan, self._fine)
        self.low, self.high = max(plan.focus - self._window, 8 * self.step), plan.focus + 2 * plan.step
        self.jumps = corners.sums if corners else self.jumps

        # Each claim that is spread over the lattice wears a comb down a little, so many claims hide a wider one.
        self._comb_period = min(
            self.step * max(4, 2.7 * coarse.claims ** (1 / 8)), layers.longest_period if layers else 0
        )
        self._comb = None
        if layers and not layers.any_spread:
            self._comb = coarse
        elif layers and self._comb_period > 0:
            damped = layers.damped(2 * math.pi / self._comb_period)
            if survival(damped, np.array([plan.floor]))[0] > 1e-280:
                self._comb = _Lattice(claims, damped, corners, plan, coarse.halvings)

    def finer(self) -> "SmoothSheet":
        return SmoothSheet(self._claims, self._layers, self._corners, self._plan, self._fine)

    def _exact_part(self, what: int, x: Floats) -> Floats | float:
        return self._corners.exactly(what, x) if self._corners else 0.0

    def values(self, what: int, x: Floats) -> Floats:
        return self._fine.smooth_part(what, x) + self._exact_part(what, x)

    def _stairs(self, what: int, x: Floats) -> Floats | float:
        if self._comb is None:
            return 0.0
        tails = self._comb.smooth_part(TAIL, x[:, None] + np.array([-0.5, 0.5]) * self._comb_period)
        return np.asarray(np.abs(tails[:, 0] - tails[:, 1]) * self._comb_period**what)

    def read(self, what: int, x: Floats) -> Values:
        around = x[:, None] + self._coarse.step * _AROUND
        fine, coarse = self._fine.smooth_part(what, around), self._coarse.smooth_part(what, around)
        differences = np.abs(fine - coarse).max(axis=1)
        fine = fine[:, :3] + self._exact_part(what, around[:, :3])
        values, slopes = fine[:, 0], (fine[:, 1] - fine[:, 2]) / (3 * self._coarse.step)
        stuck = self._stuck(what, x, values, slopes, 1e-12)
        return Values(values, _SAFETY * differences + self._stairs(what, x) + stuck, stuck, slopes)
