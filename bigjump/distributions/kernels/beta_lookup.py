"""Reading the table of a beta mixture's survival function at many amounts."""

from typing import NamedTuple

from bigjump.core.arrays import Floats
from bigjump.core.jit import inline, kernel
from bigjump.distributions.kernels.logarithm import log_ratio


class BetaMixtureTable(NamedTuple):
    """A mixture's survival function, as its value at the edges of some panels and a polynomial density on each."""

    edges: Floats
    """Shape (panels + 1,), from just above 0 to the greatest exposure."""
    log_widths: Floats
    """Shape (panels,): ln(end / start)."""
    tails: Floats
    """Shape (panels + 1,): P(Y > edge)."""
    mean_densities: Floats
    """Shape (panels, terms): the mean density of ln Y from u to the panel's end, as coefficients of the powers of u.

    u runs from -1 to 1 across a panel, in proportion to the logarithm of the amount.
    """
    tail_errors: Floats
    """Shape (panels + 1,): the error in `tails`. It also holds within the panel after each edge."""
    interior_errors: Floats
    """Shape (panels,): the further error strictly inside each panel."""


@inline
def _find_panel(edges: Floats, amount: float, guess: int) -> int:
    """The index of the panel that holds an amount between the first edge and the last.

    Amounts tend to come in order, so the panel `guess` and the next are tried before bisection.
    """
    low, high = 0, len(edges) - 1
    if edges[guess] <= amount < edges[min(guess + 2, high)]:
        return guess if amount < edges[guess + 1] else guess + 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] <= amount:
            low = middle
        else:
            high = middle
    return low


@inline
def _tail_in_panel(table: BetaMixtureTable, panel: int, amount: float) -> float:
    """P(Y > amount): the tabulated tail at the panel's end, plus the density's integral from the amount to that end."""
    start_tail, end_tail, end = table.tails[panel], table.tails[panel + 1], table.edges[panel + 1]
    if amount == table.edges[panel]:
        return float(start_tail)
    log_distance_to_end = log_ratio(end, amount, end - amount)
    u = 1 - 2 * log_distance_to_end / table.log_widths[panel]
    coefficients = table.mean_densities[panel]
    mean_density = 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        mean_density = mean_density * u + coefficients[power]
    return float(min(max(end_tail + log_distance_to_end * mean_density, end_tail), start_tail))


@kernel
def read_tails(table: BetaMixtureTable, amounts: Floats, out: Floats) -> None:
    """Write P(Y > amount) to `out`, for amounts of 0 or more. Below the first edge it is interpolated linearly."""
    panel = 0
    for index in range(len(amounts)):
        amount = amounts[index]
        if amount >= table.edges[-1]:
            out[index] = 0.0
        elif amount >= table.edges[0]:
            panel = _find_panel(table.edges, amount, panel)
            out[index] = _tail_in_panel(table, panel, amount)
        else:
            out[index] = 1 - (1 - table.tails[0]) * (amount / table.edges[0])


@kernel
def read_errors(table: BetaMixtureTable, amounts: Floats, out: Floats) -> None:
    """Write the error of each tail from `read_tails` to `out`. Below the first edge it is all the probability there."""
    panel = 0
    for index in range(len(amounts)):
        amount = amounts[index]
        if not 0 < amount < table.edges[-1]:
            out[index] = 0.0
        elif amount < table.edges[0]:
            out[index] = 1 - table.tails[0] + table.tail_errors[0]
        else:
            panel = _find_panel(table.edges, amount, panel)
            interior_error = table.interior_errors[panel] if amount > table.edges[panel] else 0.0
            out[index] = interior_error + table.tail_errors[panel]
