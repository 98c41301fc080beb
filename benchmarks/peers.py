"""aggregate (FFT), GEMAct and OpenTURNS (subset sampling) on the same cases, at their defaults and tuned."""

import itertools
import statistics
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from benchmarks import short, table
from benchmarks.sides import RELEASES, SideError, checkout, in_turns, median_seconds, on_one_core, peer, times_faster
from tests.truth.cases import CASES, PAPER

NAMES = [case["id"] for case in PAPER] + [
    "oprisk-capital",
    "oprisk-far",
    "many-claims",
    "policy-limit",
    "below-fft-floor",
]
RELATIVE_ERROR = 1e-6
FULL_GRID = {"log2": 16, "padding": 2}
# In order of cost: by the transform's length, and then by the points at which the severity is evaluated.
GRIDS = [
    {"log2": log2, "padding": padding}
    for log2, padding in sorted(itertools.product(range(10, 17), range(3)), key=lambda grid: (sum(grid), grid[0]))
]
# An error this many times that of the full grid counts as the same.
SAME_ERROR = 1.5


class Way(NamedTuple):
    """A way to run aggregate, as a function of `sides/with_aggregate.py`."""

    title: str
    function: str
    on_cheapest_grid: bool


TUNED = Way("Tuned: `build` and `update`, on 2^16 buckets padded four times", "by_program", False)
WAYS = [
    TUNED,
    Way("`Aggregate` and `update_work`, on the cheapest grid that is as accurate", "by_constructor", True),
    Way("An FFT written from its `Severity`, `Frequency` and `ft`, on that grid", "by_parts", True),
]
# A call that follows another program's finds the processor's caches cold. The last of several in a row does not.
CALLS_IN_A_TURN = {"One call a turn": 1, "The last of three calls a turn": 3}


class Heat(NamedTuple):
    """One case's race. The lists have an item for each release of aggregate, and `faster` is against the quicker."""

    faster: float
    our_seconds: float
    their_seconds: list[float]
    our_error: float
    their_errors: list[float]


def request_of(case, tuned=True):
    settings = {"method": "lattice", "relative_error": RELATIVE_ERROR} if tuned else {}
    return {"model": case["model"], "measures": [case["measure"]], "seed": 1} | settings


def error_of(answer, case):
    return abs(answer["estimate"] / case["value"] - 1)


def cheapest_grid(aggregate, case):
    """The cheapest grid on which aggregate's real error is within what we are asked for, or as on its full grid.

    The search uses the true value and is not timed, so no user could tune it better. On most cases even the full grid
    falls short of what we are asked for, and aggregate is not charged for that.
    """

    def error_on(grid):
        return error_of(aggregate.call("by_parts", case=case, **grid).answer, case)

    enough = max(RELATIVE_ERROR, SAME_ERROR * error_on(FULL_GRID))
    return next(grid for grid in GRIDS if error_on(grid) <= enough)


def heat(ours, releases, case, function, grid, calls_in_a_turn):
    def turn(call):
        return [call() for _ in range(calls_in_a_turn)][-1]

    calls = [partial(ours.call, "estimate", request=request_of(case))]
    calls += [partial(side.call, function, case=case, **grid) for side in releases]
    own, *theirs = in_turns([partial(turn, call) for call in calls], repeats=5)
    [result] = own[0].answer
    assert result["verdict"] == "reliable"
    return Heat(
        faster=min(times_faster(own, replies) for replies in theirs),
        our_seconds=median_seconds(own),
        their_seconds=[median_seconds(replies) for replies in theirs],
        our_error=error_of(result, case),
        their_errors=[error_of(replies[0].answer, case) for replies in theirs],
    )


def heat_row(case, cold, warm):
    milliseconds = (f"{1000 * seconds:.1f}" for seconds in (cold.our_seconds, *cold.their_seconds))
    errors = (short(error, 1) for error in (cold.our_error, max(cold.their_errors), case["value_error"]))
    return f"`{case['id']}`", f"{cold.faster:.1f}", f"{warm.faster:.1f}", *milliseconds, *errors


def summary(heats):
    ratios = [found.faster for found in heats]
    return f"{statistics.geometric_mean(ratios):.1f}×, and at least {min(ratios):.1f}×"


def race():
    """The lattice against the faster release of aggregate, case by case, each from the request to the number."""
    cases = [CASES[name] for name in NAMES]
    with on_one_core(), ExitStack() as stack:
        ours = stack.enter_context(checkout())
        releases = [stack.enter_context(peer("aggregate", release)) for release in RELEASES["aggregate"]]
        cheapest_grids = [cheapest_grid(releases[-1], case) for case in cases]

        def heats_of(way, calls):
            grids = cheapest_grids if way.on_cheapest_grid else [FULL_GRID] * len(cases)
            return [
                heat(ours, releases, case, way.function, grid, calls) for case, grid in zip(cases, grids, strict=True)
            ]

        heats = {way: [heats_of(way, calls) for calls in CALLS_IN_A_TURN.values()] for way in WAYS}
    headings = ["Case", *CALLS_IN_A_TURN, "Our ms", *(f"{side.name}, ms" for side in releases)]
    headings += ["Our error", "aggregate's", "The reference's own"]
    table("The lattice at 1e-6, in times faster than tuned aggregate", headings, map(heat_row, cases, *heats[TUNED]))
    rows = ((way.title, *map(summary, by_turn)) for way, by_turn in heats.items())
    table("Times faster than the faster release, as a geometric mean", ["How it is run", *CALLS_IN_A_TURN], rows)


def cell(case, call):
    """A tool's real error and CPU time, and whether its interval holds the true value."""
    try:
        answer, seconds = call()
    except SideError as error:
        return f"fails ({error.args[0]})"
    if isinstance(answer, list):  # our results
        [answer] = answer
    if answer is None or answer["estimate"] is None:
        return "not run"
    mark = ""
    if interval := answer.get("interval"):
        slack = case["value"] * case["value_error"]
        mark = " ✓" if interval[0] - slack <= case["value"] <= interval[1] + slack else " ✗"
    return f"{short(error_of(answer, case), 1)}, {seconds:.3f} s{mark}"


def accuracy_row(ours, peers, tuned, name):
    case = CASES[name]
    calls = [partial(ours.call, "estimate", request=request_of(case, tuned))]
    for side in peers:
        if tuned and side.name.startswith("aggregate"):
            calls.append(partial(side.call, TUNED.function, case=case, **FULL_GRID))
        else:
            calls.append(partial(side.call, "tuned" if tuned else "at_defaults", case=case))
    return f"`{name}`", short(case["value"], 1), *(cell(case, call) for call in calls)


def accuracy():
    with on_one_core(), ExitStack() as stack:
        ours = stack.enter_context(checkout())
        peers = [stack.enter_context(peer(package, each)) for package in RELEASES for each in RELEASES[package]]
        headings = ["Case", "True value", *(side.name for side in (ours, *peers))]
        for title, tuned in (("Peers at their defaults", False), ("Peers tuned", True)):
            row = partial(accuracy_row, ours, peers, tuned)
            row(NAMES[0])  # so that no tool's first call is timed
            table(title, headings, map(row, NAMES))


def report():
    race()
    accuracy()
