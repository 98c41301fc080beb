"""Ever finer solutions for one goal: which kind of lattice suits the claims, and when to change to another."""

import math
from collections.abc import Iterator

import numpy as np

from bigjump.core.arrays import Floats
from bigjump.lattice.claims import has_many_atoms
from bigjump.lattice.discretised import DiscretisedSolution
from bigjump.lattice.jumps_and_kinks import AtomSums, JumpsAndKinks, atom_sums
from bigjump.lattice.plan import Goal, LatticePlan
from bigjump.lattice.planning import CAP_MARGIN, Planner
from bigjump.lattice.prepared import PreparedSum
from bigjump.lattice.solutions import ArithmeticSolution, ChernoffSolution, Solution
from bigjump.lattice.units import common_unit
from bigjump.losses.random_sum import TIE

_FULL_PRECISION = 1e-13
"""About the least relative error that rounding allows."""
_CHEAP_ARITHMETIC_POINTS = 1 << 18
"""A total with a common unit is found to full precision, whatever was asked, if that takes no more points than this."""
_CHEAP_CLAIM_POINTS = 1 << 14
"""Discretising a claim on this many points costs too little to matter."""
_AFFORDABLE_MULTIPLE = 4
"""An exact method is preferred if it takes at most this many times the points that would be used anyway."""
_MAX_PARTS_WITH_KINKS = 16
"""Exact jumps and kinks keep a discretised claim for each part, so a total of more parts goes without them."""


def _with_unit_error(plan: LatticePlan, atoms: Floats, unit: float) -> LatticePlan:
    """The plan, with its claims' error raised by the atoms' largest relative distance from a multiple of the unit."""
    moved = np.round(atoms / unit) * unit
    return plan._replace(claim_error=plan.claim_error + float(np.abs(moved / atoms - 1).max()))


def _arithmetic_plan(prepared: PreparedSum, goal: Goal, most_points: int) -> LatticePlan | None:
    """A plan whose step is the common unit of all the claims that matter, so that none needs discretising.

    It aims at full precision if that is cheap, and otherwise at the goal's error. It is None if there is no such unit,
    if the lattice would exceed `most_points`, or if Chernoff's bound already settles the answer.
    """
    top = 2 * goal.threshold  # larger claims will be capped
    if not (prepared.total.has_atoms and all(claim.is_discrete_below(top) for claim in prepared.claims)):
        return None
    atoms = prepared.atoms_below(top).amounts
    unit = common_unit(atoms, min(goal.threshold, prepared.claims_end) / most_points)
    past_ties = goal.threshold * (1 + TIE)  # a total within rounding of the threshold does not exceed it
    if unit is None or math.isinf(past_ties / unit):
        return None
    mid_cell = (math.floor(past_ties / unit) + 0.5) * unit  # the tail is constant between multiples of the unit
    attempts = (_FULL_PRECISION, min(most_points, _CHEAP_ARITHMETIC_POINTS)), (goal.error, most_points)
    for error, allowed_points in attempts:
        planner = Planner(prepared, goal._replace(threshold=mid_cell, error=error))
        if planner.decisive_bound():
            continue
        plan = planner.plan(unit, cap_margin=0)
        if plan.points <= allowed_points:
            return _with_unit_error(plan, atoms, unit)
    return None


def _discretised_plan(
    prepared: PreparedSum, planner: Planner, goal: Goal, least_size: int
) -> tuple[LatticePlan, JumpsAndKinks | None]:
    """A lattice plan for discretised claims, with exact terms for the tail's jumps and kinks where those can be used.

    The jumps and kinks come from outcomes in which all claims, or all but one, are atoms. If some atoms have a common
    unit, the step is that unit over a power of 2, so that they lie on every lattice.
    """
    step = planner.first_step()
    if len(prepared.claims) > _MAX_PARTS_WITH_KINKS:
        return planner.plan(step, CAP_MARGIN, least_size), None

    top = goal.threshold + CAP_MARGIN * step
    sums: AtomSums | None = atom_sums(prepared, top) if prepared.total.has_atoms else None
    if sums and sums.unit:
        step = sums.unit / 2 ** max(math.ceil(math.log2(sums.unit / step)), 0)
        plan = _with_unit_error(planner.plan(step, CAP_MARGIN, least_size), sums.atoms, sums.unit)
    else:
        plan = planner.plan(step, CAP_MARGIN, least_size)

    # A break is an amount at which a claim's distribution is not smooth.
    if not any(0 < amount < top for part in prepared.total.parts for amount in part.claim.breaks()):
        return plan, None
    drops_no_claim = plan.floor <= prepared.claims_start
    # A cap below the threshold is for many claims, where a lone claim's kinks are faint. Sums of atoms still make
    # jumps there, which are worth finding exactly if that takes in every atom, and the cap moves none of them.
    caps_above_threshold = plan.cap >= min(goal.threshold + CAP_MARGIN * plan.step / 2, prepared.claims_end)
    atoms = prepared.atoms_below(top).amounts
    caps_above_atoms = sums is not None and 0 < len(sums.atoms) == len(atoms) and plan.cap > atoms[-1]
    # The exact terms need the claims discretised from 0 on, which costs too much if they are all far from 0.
    is_affordable = plan.cap / plan.step <= max(_AFFORDABLE_MULTIPLE * plan.points, _CHEAP_CLAIM_POINTS)
    if not (drops_no_claim and (caps_above_threshold or caps_above_atoms) and is_affordable):
        return plan, None
    sums = sums or atom_sums(prepared, 0.0)  # with no atoms, only a lone claim makes kinks
    return plan, JumpsAndKinks(prepared, plan, sums) if len(sums.sums) else None


def ever_finer_solutions(prepared: PreparedSum, goal: Goal, least_size: int, most_points: int) -> Iterator[Solution]:
    """The total's distribution on ever finer lattices, each of half the step, from about `least_size` points.

    They end with one that cannot be bettered, or before one of more than `most_points`. Claims with a common unit get
    their exact ("arithmetic") lattice at once, unless they are a long list with a fine unit. Those are discretised like
    any other claims, until that would cost as much as the exact lattice. Where Chernoff's bound shows the tail to
    underflow or round to 1, that bound is the only solution.
    """
    arithmetic = _arithmetic_plan(prepared, goal, most_points)
    if arithmetic:
        is_cheap = arithmetic.points <= max(_CHEAP_ARITHMETIC_POINTS, _AFFORDABLE_MULTIPLE * least_size)
        if is_cheap or not has_many_atoms(prepared.total):
            yield ArithmeticSolution(prepared, arithmetic)
            return
    planner = Planner(prepared, goal)
    if bound := planner.decisive_bound():
        yield ChernoffSolution(bound, goal.threshold)
        return

    plan, jumps_and_kinks = _discretised_plan(prepared, planner, goal, least_size)
    most_discretised_points = arithmetic.points / 2 if arithmetic else most_points
    points = 2 * plan.points  # the plan's own lattice serves only to judge the first solution
    solution = None
    while points <= most_discretised_points:
        solution = solution.finer() if solution else DiscretisedSolution(prepared, jumps_and_kinks, plan)
        yield solution
        points *= 2
    if arithmetic:
        yield ArithmeticSolution(prepared, arithmetic)
