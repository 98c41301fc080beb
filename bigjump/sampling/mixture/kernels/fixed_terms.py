"""Summaries of the lines or years that each draw holds fixed, while one *free* term is integrated out."""

import math
from typing import NamedTuple

from bigjump.core.arrays import Floats, Ints
from bigjump.core.jit import kernel


class OtherYears(NamedTuple):
    """All that matters of a surplus's paths besides the loss of one free year on each. Each field is (paths,).

    A deficit is a running sum of discounted (loss - premium), here with the free year's loss set to 0.
    """

    discounts: Floats
    """The discount factor of the free year."""
    losses_to_lead: Floats
    """Above this, the free year's loss has a greater discounted excess over its median than any other year's."""
    peaks_before: Floats
    """The greatest deficit before the free year, or 0."""
    peaks_from_then: Floats
    """The greatest deficit from the free year on."""


@kernel
def find_peak_deficits(losses: Floats, premium: float, discounts: Floats, free_years: Ints, others: OtherYears) -> None:
    """Fill in the two peak deficits of `others`, from every year's loss and discount factor, both (paths, years)."""
    for path in range(len(losses)):
        deficit, peak_before, peak_from_then = 0.0, 0.0, -math.inf
        for year in range(losses.shape[1]):
            loss = 0.0 if year == free_years[path] else losses[path, year]
            deficit += discounts[path, year] * (loss - premium)
            if year < free_years[path]:
                peak_before = max(peak_before, deficit)
            else:
                peak_from_then = max(peak_from_then, deficit)
        others.peaks_before[path], others.peaks_from_then[path] = peak_before, peak_from_then


@kernel
def find_losses_to_ruin_and_lead(others: OtherYears, capitals: Floats, losses: Floats) -> None:
    """Set `losses`, (paths, capitals), to the amounts above which the free year's loss leads and the capital is ruined.

    If the other years cause ruin before the free one, any loss that leads will do.
    """
    for path in range(len(losses)):
        discount, to_lead = others.discounts[path], others.losses_to_lead[path]
        peak_before, peak_from_then = others.peaks_before[path], others.peaks_from_then[path]
        for column in range(len(capitals)):
            to_ruin = (capitals[column] - peak_from_then) / discount
            losses[path, column] = to_lead if peak_before > capitals[column] else max(to_ruin, to_lead)


@kernel
def find_amounts_to_exceed_and_lead(thresholds: Floats, others_total: Floats, to_lead: Floats, amounts: Floats) -> None:
    """Set `amounts`, (draws, thresholds), to the amounts above which the free line leads and the total passes each one.

    `others_total` is the sum of the fixed lines, and `to_lead` is what the free line needs to lead. Both are (draws,).
    """
    for draw in range(len(amounts)):
        others, least = others_total[draw], to_lead[draw]
        for column in range(len(thresholds)):
            amounts[draw, column] = max(thresholds[column] - others, least)


@kernel
def add_line_moments(
    fixed_totals: Floats, free_lines: Ints, probabilities: Floats, free_moments: Floats, sums: Floats
) -> None:
    """Add up E[a line's total; A] for some events A over equal runs of consecutive draws, into (runs, lines, events).

    A fixed line's is its total, from `fixed_totals`, (draws, lines), times P(A). The free line's is given, and its
    entry in `fixed_totals` is 0. `probabilities` and `free_moments` are (draws, events).
    """
    runs, lines, events = sums.shape
    for draw in range(len(free_lines)):
        run_sums = sums[draw // (len(free_lines) // runs)]
        for line in range(lines):
            total = fixed_totals[draw, line]
            for event in range(events):
                run_sums[line, event] += total * probabilities[draw, event]
        for event in range(events):
            run_sums[free_lines[draw], event] += free_moments[draw, event]
