"""Generating functions of counts, at the hundreds of tilts that the plan of a lattice tries.

Each kernel sets `out` from `log_m`, the logarithms of the generating function's arguments m. Both are flat arrays.
"""

import math

from bigjump.core.arrays import Floats
from bigjump.core.jit import inline, kernel

MAX_LOG_MEAN = 600.0
"""The logarithm of a tilted count's mean is held to this: far past any count, and small enough to multiply."""


@kernel
def poisson_log_pgf(mean: float, log_m: Floats, out: Floats) -> None:
    """ln E[m^N] = mean · (m - 1), in one form that keeps its digits near m = 1 and one that cannot overflow."""
    for i in range(len(out)):
        if log_m[i] < 1:
            out[i] = mean * math.expm1(log_m[i])
        else:
            out[i] = math.exp(min(log_m[i] + math.log(mean), MAX_LOG_MEAN)) - mean


@inline
def _tilted_gamma_scale(log_qm: float) -> float:
    """q m / (1 - q m), from ln(q m). It is infinite from q m = 1 on."""
    return math.inf if log_qm >= 0 else math.exp(log_qm) / -math.expm1(log_qm)


@kernel
def tilted_gamma_scales(log_q: float, log_m: Floats, out: Floats) -> None:
    """q m / (1 - q m): the scale of a negative binomial's gamma mixing law once P(N = k) is tilted by m^k.

    q is mean / (mean + size). From q m = 1 on, the generating function diverges and the scale is infinite.
    """
    for i in range(len(out)):
        out[i] = _tilted_gamma_scale(log_m[i] + log_q)


@kernel
def negative_binomial_log_pgf(scale: float, size: float, log_q: float, log_m: Floats, out: Floats) -> None:
    """ln E[m^N] = -size · ln(1 - scale · (m - 1)), which is infinite where the series diverges.

    `scale` is mean / size, and q is mean / (mean + size). One form keeps its digits near m = 1, and the other cannot
    overflow.
    """
    for i in range(len(out)):
        if log_m[i] < 1:
            out[i] = -size * math.log1p(-min(scale * math.expm1(log_m[i]), 1.0))
        else:
            out[i] = -size * (math.log1p(scale) - math.log1p(_tilted_gamma_scale(log_m[i] + log_q)))
