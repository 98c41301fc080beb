"""A log-likelihood surface over a box of parameters, with its maximum and the standard errors there."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.core.clock import pause_point
from bigjump.fitting.kronecker import kronecker_points

_POINTS_AT_ONCE = 512
"""The likelihood makes arrays of shape (points, claims), so this bounds its memory."""
_TRIAL_STARTS, _TRIAL_WIDTH = 256, 8
"""The search for the maximum starts from the best of so many points, in a cube of this width."""
_SIMPLEX_SIZE = 0.3
_MAX_SEARCHES = 6
_LEAST_GAIN = 1e-7
"""A search that raises the log-likelihood by no more than this is the last."""
_DIFFERENCE_STEP = 2e-4
"""The step for second differences, which trades truncation error against rounding."""
_BOUNDARY_MARGIN = 1e-3
"""A maximum this near to a side of the box counts as on the boundary."""
_UNDETERMINED_ERROR = 4.0
"""A coordinate with a standard error this large is as good as undetermined. In a logarithm, it is a factor of 55."""


class LogLikelihood:
    """A log-likelihood as a function of a family's coordinates. It is -∞ outside a box, which is the prior's range."""

    def __init__(self, log_likelihood: Callable[[Floats], Floats], box: Floats, centre: Floats | float = 0.0) -> None:
        """`log_likelihood` maps shape (points, coordinates) to (points,).

        `box` has shape (coordinates, 2), for each coordinate's least and greatest value. The maximum is first looked
        for around `centre`.
        """
        self._function = log_likelihood
        self._low, self._high = box.T
        self._centre = centre

    def __call__(self, points: Floats) -> Floats:
        """The log-likelihood at each row of `points`: -∞ outside the box, and wherever the formula is not finite."""
        pause_point()
        values = np.full(len(points), -np.inf)
        inside = np.flatnonzero(np.all((points >= self._low) & (points <= self._high), axis=1))
        with np.errstate(all="ignore"):
            for first in range(0, len(inside), _POINTS_AT_ONCE):
                rows = inside[first : first + _POINTS_AT_ONCE]
                values[rows] = self._function(points[rows])
        return np.where(np.isfinite(values), values, -np.inf)

    @cached_property
    def peak(self) -> Floats:
        """The maximum-likelihood point, by Nelder–Mead searches from the best of some quasi-random starts.

        A simplex can collapse in a narrow valley or against the box, so the search is restarted until it gains no more.
        """
        offsets = _TRIAL_WIDTH * (kronecker_points(_TRIAL_STARTS, len(self._low)) - 0.5)
        starts = np.clip(self._centre + offsets, self._low + 0.01, self._high - 0.01)
        best = starts[self(starts).argmax()]
        for _ in range(_MAX_SEARCHES):
            previous = best
            best = self._local_maximum(previous)
            before, after = self(np.array([previous, best]))
            if not after > before + _LEAST_GAIN:
                break
        return np.asarray(best)

    def _local_maximum(self, start: Floats) -> Floats:
        """One run of the simplex search of Nelder and Mead (1965) from a start, within the box."""
        from scipy import optimize  # slow to import

        def loss(point: Floats) -> float:
            """The negative log-likelihood, kept finite so that the search can subtract one value from another."""
            return float(min(-self(point[None])[0], 1e300))

        inward_steps = np.where(start + _SIMPLEX_SIZE < self._high, _SIMPLEX_SIZE, -_SIMPLEX_SIZE)
        simplex = np.vstack([start, start + np.diag(inward_steps)])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": np.inf}  # stop on the simplex's size alone
        bounds = optimize.Bounds(self._low, self._high)
        return np.asarray(optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options).x)

    @cached_property
    def maximum(self) -> float:
        """The log-likelihood at the maximum-likelihood point."""
        return float(self(self.peak[None])[0])

    @cached_property
    def _observed_information(self) -> Floats:
        """Shape (coordinates, coordinates): minus the Hessian at the maximum, by central differences.

        A maximum on the boundary is first moved a little inside. Entries are not finite if the likelihood is 0 nearby.
        """
        step, dimensions = _DIFFERENCE_STEP, len(self.peak)
        centre = np.clip(self.peak, self._low + 3 * step, self._high - 3 * step)
        moves = step * np.eye(dimensions)
        # Shape (4, i, j, coordinates): a step up or down in coordinate i, and one up or down in coordinate j.
        offsets = np.array([sign_i * moves[:, None] + sign_j * moves for sign_i in (1, -1) for sign_j in (1, -1)])
        values = self((centre + offsets).reshape(-1, dimensions))
        up_up, up_down, down_up, down_down = values.reshape(4, dimensions, dimensions)
        with np.errstate(invalid="ignore"):
            return np.asarray(-(up_up - up_down - down_up + down_down) / (2 * step) ** 2)

    def covariance(self, max_deviation: float) -> Floats:
        """The inverse of the observed information, with no direction's standard deviation above `max_deviation`.

        The cap keeps the matrix positive definite where the surface is flat. If the information is not finite, each
        coordinate is given a standard deviation of 0.1.
        """
        if not np.isfinite(self._observed_information).all():
            return 0.01 * np.eye(len(self.peak))
        eigenvalues, eigenvectors = np.linalg.eigh(self._observed_information)
        return np.asarray(eigenvectors / np.maximum(eigenvalues, max_deviation**-2) @ eigenvectors.T)

    @cached_property
    def standard_errors(self) -> Floats | None:
        """The coordinates' asymptotic standard errors, from the observed information.

        None if the maximum is on the boundary of the box, or if the surface is nearly flat in some direction.
        """
        is_interior = np.all((self.peak > self._low + _BOUNDARY_MARGIN) & (self.peak < self._high - _BOUNDARY_MARGIN))
        if not is_interior or not np.isfinite(self._observed_information).all():
            return None
        errors = np.sqrt(np.diag(self.covariance(max_deviation=100 * _UNDETERMINED_ERROR)))
        return errors if errors.max() < _UNDETERMINED_ERROR else None
