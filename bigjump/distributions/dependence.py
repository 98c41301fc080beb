"""How the lines of a portfolio move together: by a shared frequency, comonotonically, or by a copula.

Every copula is written as a function of independent standard normal variables, so that one sampler serves them all.
Each line has a *driver*, which is standard normal, and the drivers may be correlated. One more normal variable may
make a *mixing variable* that all the lines share. A line's driver and the mixing variable together give the line's
*score*, which is Φ⁻¹(u) for its uniform coordinate u in the copula. McNeil, Frey and Embrechts (2015), Quantitative
Risk Management, describe the families.
"""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator

from bigjump.core import polylines
from bigjump.core.arrays import Floats
from bigjump.core.fields import NUMBER, Part, as_list, refusal, tag_reader, tags
from bigjump.core.normal import log_upper_tail, score_of_log_tail
from bigjump.core.polylines import X_AXIS, Y_AXIS, Polylines
from bigjump.distributions.score_curves import log_gamma_curve, log_stable_curve, student_curve

MAX_COPULA_LINES = 50
_MATRIX_TOLERANCE = 1e-9
"""How far a matrix that was typed or exported may be from exact."""
_INFINITE_DRIVER = 1e6
"""Stands for a driver that no normal draw can reach."""
_LOG_NEGLIGIBLE = -35
"""Where ln x is below this, ln(1 + x) and e^x - 1 both equal x to about a float's precision."""


class BaseDependence(Part):
    family: str

    def check_lines(self, lines: int) -> None:
        """Refuse a number of lines that this dependence cannot join."""


class SharedFrequency(BaseDependence):
    """Every line's expected count is multiplied by one gamma variable of mean 1."""

    family: Literal["shared_frequency"] = "shared_frequency"
    cv: Annotated[float, Field(ge=1e-4, le=100), NUMBER]
    """That variable's standard deviation."""


class _JoinsTotals(BaseDependence):
    """A dependence between the lines' yearly totals, rather than between their counts."""

    def check_lines(self, lines: int) -> None:
        if lines > MAX_COPULA_LINES:
            raise refusal(f"A copula joins at most {MAX_COPULA_LINES} lines, not {lines:,}.", "lines")


class Comonotonic(_JoinsTotals):
    """All lines' totals are at the same quantile."""

    family: Literal["comonotonic"] = "comonotonic"


class Copula(_JoinsTotals):
    """A copula, as a map from the lines' standard normal drivers and a shared mixing variable to their normal scores.

    This base class is the independence copula, in which each line's score is its driver.
    """

    mixing_dimensions: ClassVar[int] = 0
    """The number of further standard normal variables, 0 or 1, that make the mixing variable."""

    def cholesky_factor(self, lines: int) -> Floats | None:
        """The Cholesky factor of the drivers' correlation matrix, of shape (lines, lines), or None for independence."""
        return None

    def mixing(self, normals: Floats) -> Floats:
        """Shape (samples, 1): the mixing variable, from standard normal variables of shape (samples, shared).

        A high normal variable goes with extreme scores. A copula that has no mixing variable gives zeros.
        """
        return np.zeros((len(normals), 1))

    def scores(self, drivers: Floats, mixing: Floats) -> Floats:
        """The lines' normal scores Φ⁻¹(u), from their drivers and the mixing variable, which broadcasts with them."""
        return drivers

    def drivers(self, scores: Floats, mixing: Floats) -> Floats:
        """The drivers that give the lines these normal scores, at this value of the mixing variable."""
        return scores


_Coefficient = Annotated[float, Field(ge=-1, le=1), NUMBER]
_Matrix = Annotated[tuple[tuple[_Coefficient, ...], ...], Field(min_length=1, max_length=MAX_COPULA_LINES)]
_COEFFICIENT, _MATRIX = TypeAdapter[Any](_Coefficient), TypeAdapter[Any](_Matrix)


def _read_number_or_matrix(value: Any, _: ValidatorFunctionWrapHandler) -> Any:
    """Validate a correlation as a matrix if it is a list, and otherwise as one number.

    Validated as a union, a fault would be reported once for each of the two forms.
    """
    value = as_list(value)
    adapter = _MATRIX if isinstance(value, list | tuple) else _COEFFICIENT
    return adapter.validate_python(value)


def _check_correlation_matrix(rows: Any) -> Any:
    """Refuse a matrix unless it is square, symmetric and positive semi-definite, with 1 all along its diagonal.

    A single number passes, since whether it will do depends on the number of lines.
    """
    if not isinstance(rows, tuple):
        return rows
    for index, row in enumerate(rows):
        if len(row) != len(rows):
            raise refusal(
                f"The matrix must be square: it has {len(rows)} rows, and this has {len(row)} entries.", index
            )
        if abs(row[index] - 1) > _MATRIX_TOLERANCE:
            raise refusal(f"A line's correlation with itself must be 1, not {row[index]:.15g}.", index, index)
    matrix = np.array(rows)
    asymmetry = np.abs(matrix - matrix.T)
    i, j = map(int, np.unravel_index(asymmetry.argmax(), matrix.shape))
    if (gap := asymmetry[i, j]) > _MATRIX_TOLERANCE:
        detail = f"The matrix is not symmetric: this is {matrix[i, j]:.15g}, and its mirror image is {gap:.3g} away."
        raise refusal(detail, i, j)
    if (least := float(np.linalg.eigvalsh(matrix)[0])) < -_MATRIX_TOLERANCE:
        # Multiplying the entries off the diagonal by c turns each eigenvalue e into 1 + c (e - 1).
        raise refusal(
            f"The matrix is not positive semi-definite: its least eigenvalue is {least:.3g}. Multiplying every entry "
            f"off the diagonal by {math.floor(1e4 / (1 - least)) / 1e4:g} would mend it."
        )
    return rows


class _Elliptical(Copula):
    """A copula whose drivers are correlated normal variables."""

    correlation: Annotated[
        _Coefficient | _Matrix, WrapValidator(_read_number_or_matrix), AfterValidator(_check_correlation_matrix)
    ]
    """One number for every pair of lines, or a matrix with a row for each line, in their order."""

    def check_lines(self, lines: int) -> None:
        """Refuse too many lines, a matrix of another size, or one correlation too negative for all pairs to share."""
        super().check_lines(lines)
        if isinstance(self.correlation, tuple) and (size := len(self.correlation)) != lines:
            detail = f"The matrix is {size} by {size}, but there are {lines} lines."
        elif isinstance(self.correlation, float) and self.correlation * (lines - 1) < -1 - _MATRIX_TOLERANCE:
            detail = (
                f"This is not positive semi-definite: {lines} lines can all have a correlation of no less than "
                f"{-1 / (lines - 1):.6g} with each other."
            )
        else:
            return
        raise refusal(detail, "dependence", "correlation")

    def cholesky_factor(self, lines: int) -> Floats:
        """The lower Cholesky factor of the correlation matrix, of shape (lines, lines)."""
        identity = np.eye(lines)
        off_diagonal = np.broadcast_to(np.array(self.correlation), (lines, lines)) * (1 - identity)
        symmetric = (off_diagonal + off_diagonal.T) / 2
        # A slight shrinkage towards independence makes a singular matrix positive definite.
        shrunk = symmetric * (1 - 4 * _MATRIX_TOLERANCE) + identity
        return np.asarray(np.linalg.cholesky(shrunk), np.float64)


class GaussianCopula(_Elliptical):
    """The copula of a multivariate normal law. Far enough out, its lines are extreme one at a time."""

    family: Literal["gaussian"] = "gaussian"


class TCopula(_Elliptical):
    """The copula of a multivariate Student law. Its lines are extreme together, the more so with few degrees."""

    family: Literal["t"] = "t"
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6), NUMBER]
    mixing_dimensions: ClassVar[int] = 1

    @cached_property
    def _chi_squared_curve(self) -> Polylines:
        """A table of normal scores against ln W, where W is a chi-squared variable over its degrees of freedom."""
        return log_gamma_curve(self.degrees_of_freedom / 2)

    @cached_property
    def _student_curve(self) -> Polylines:
        """A table of normal scores against asinh t, for Student's t ≥ 0."""
        return student_curve(self.degrees_of_freedom)

    def mixing(self, normals: Floats) -> Floats:
        """sqrt(W), for W a chi-squared variable over its degrees of freedom, by inversion from standard normals.

        A driver divided by sqrt(W) has Student's law. A high normal variable gives a small W, and so extreme scores.
        """
        log_w = polylines.interpolate(self._chi_squared_curve, Y_AXIS, -normals)
        return np.exp(np.maximum(log_w / 2, -700))  # never 0, so that it can be divided by

    def scores(self, drivers: Floats, mixing: Floats) -> Floats:
        """The normal scores of the Student variables t = driver / mixing, from a table for |t| and by symmetry."""
        absolute_scores = polylines.interpolate(self._student_curve, X_AXIS, np.arcsinh(np.abs(drivers) / mixing))
        return np.copysign(absolute_scores, drivers, out=absolute_scores)

    def drivers(self, scores: Floats, mixing: Floats) -> Floats:
        """The drivers that give these normal scores: Student's quantile at each score, times the mixing variable."""
        sizes = polylines.interpolate(self._student_curve, Y_AXIS, np.abs(scores))
        # The arrays are large, so each step is done in place.
        np.sinh(sizes, out=sizes)
        sizes *= mixing
        sizes.clip(0, _INFINITE_DRIVER, out=sizes)
        return np.copysign(sizes, scores, out=sizes)


def _to_log_exponential(scores: Floats) -> Floats:
    """ln E for E = -ln Φ(score), which is standard exponential if the score is standard normal."""
    # Above a score of 8, -ln Φ(score) equals Φ(-score) to a float's precision, and that logarithm cannot underflow.
    is_far_up = scores > 8
    log_tails = log_upper_tail(np.where(is_far_up, scores, -scores))
    return np.where(is_far_up, log_tails, np.log(-log_tails))


def _from_log_exponential(logs: Floats) -> Floats:
    """The normal score Φ⁻¹(exp(-E)), given ln E. It inverts `_to_log_exponential`."""
    # For a tiny E the upper tail 1 - exp(-E) is E itself, and the score is found from that tail.
    uses_upper_tail = logs < _LOG_NEGLIGIBLE
    log_lower_tails = -np.exp(np.minimum(logs, 30))  # the cap is far past any score that can be drawn
    quantiles = score_of_log_tail(np.where(uses_upper_tail, logs, log_lower_tails))
    return np.where(uses_upper_tail, quantiles, -quantiles)


class ClaytonCopula(Copula):
    """C(u) = (Σ uᵢ^-theta - n + 1)^(-1/theta). It ties small losses together, and not large ones."""

    family: Literal["clayton"] = "clayton"
    theta: Annotated[float, Field(ge=1e-4, le=100), NUMBER]
    """Kendall's tau is theta / (theta + 2)."""
    mixing_dimensions: ClassVar[int] = 1

    @cached_property
    def _frailty_curve(self) -> Polylines:
        """A table of normal scores against the logarithm of a gamma variable with shape 1/theta and mean 1."""
        return log_gamma_curve(1 / self.theta)

    def mixing(self, normals: Floats) -> Floats:
        """ln V for the shared frailty V, which is gamma with shape 1/theta and scale 1, by inversion from normals."""
        return polylines.interpolate(self._frailty_curve, Y_AXIS, normals) - math.log(self.theta)

    def scores(self, drivers: Floats, mixing: Floats) -> Floats:
        """The normal scores of u = (1 + E/V)^(-1/theta), which is Marshall and Olkin's (1988) frailty construction.

        Each line's standard exponential E is -ln Φ(driver), and `mixing` is ln V. The work is done on ln(-ln u), which
        keeps its digits in both tails.
        """
        log_ratios = _to_log_exponential(drivers) - mixing
        log1p_of_ratios = np.logaddexp(0, np.maximum(log_ratios, _LOG_NEGLIGIBLE))
        log_log1p_of_ratios = np.where(log_ratios < _LOG_NEGLIGIBLE, log_ratios, np.log(log1p_of_ratios))
        return _from_log_exponential(log_log1p_of_ratios - math.log(self.theta))

    def drivers(self, scores: Floats, mixing: Floats) -> Floats:
        """The drivers that give these normal scores, by solving u = (1 + E/V)^(-1/theta) for E = V (u^-theta - 1).

        Here u is Φ(score), `mixing` is ln V, and the driver is Φ⁻¹(exp(-E)).
        """
        # u^-theta is e^exponent, for the exponent -theta ln u.
        log_exponents = _to_log_exponential(scores) + math.log(self.theta)
        exponents = np.exp(np.maximum(log_exponents, _LOG_NEGLIGIBLE))
        log_expm1_of_exponents = exponents + np.log(-np.expm1(-exponents))
        log_ratios = np.where(log_exponents < _LOG_NEGLIGIBLE, log_exponents, log_expm1_of_exponents)
        return _from_log_exponential(log_ratios + mixing)


class GumbelCopula(Copula):
    """C(u) = exp(-(Σ (-ln uᵢ)^theta)^(1/theta)). It ties large losses together."""

    family: Literal["gumbel"] = "gumbel"
    theta: Annotated[float, Field(ge=1, le=100), NUMBER]
    """Kendall's tau is 1 - 1/theta, so 1 is independence."""
    mixing_dimensions: ClassVar[int] = 1

    @cached_property
    def _frailty_curve(self) -> Polylines:
        """A table of normal scores against the logarithm of a positive stable variable of index 1/theta."""
        return log_stable_curve(max(self.theta, 1 + 1e-9))

    def mixing(self, normals: Floats) -> Floats:
        """ln V for the shared frailty V, which is positive stable of index 1/theta, by inversion from normals."""
        if self.theta == 1:  # V is 1, and the lines are independent
            return np.zeros(normals.shape)
        return polylines.interpolate(self._frailty_curve, Y_AXIS, normals)

    def scores(self, drivers: Floats, mixing: Floats) -> Floats:
        """The normal scores of u = exp(-(E/V)^(1/theta)), which is Marshall and Olkin's (1988) frailty construction.

        Each line's standard exponential E is -ln Φ(driver), and `mixing` is ln V.
        """
        return _from_log_exponential((_to_log_exponential(drivers) - mixing) / self.theta)

    def drivers(self, scores: Floats, mixing: Floats) -> Floats:
        """The drivers that give these normal scores, by solving u = exp(-(E/V)^(1/theta)) for E = V (-ln u)^theta.

        Here u is Φ(score), `mixing` is ln V, and the driver is Φ⁻¹(exp(-E)).
        """
        return _from_log_exponential(self.theta * _to_log_exponential(scores) + mixing)


INDEPENDENCE = Copula(family="independent")
_Families = SharedFrequency | GaussianCopula | TCopula | ClaytonCopula | GumbelCopula | Comonotonic
DEPENDENCES = tags(_Families, "family")
Dependence = Annotated[_Families, Field(discriminator="family"), tag_reader(_Families, "family")]
