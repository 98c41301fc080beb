"""Which tasks a request has, and what each needs.

    plan ─┬─ formulas ─┬─ lattice ─┬─ check-M     if the lattice's number is precise
          │            │           └─ improve-M   if it is not, and sampling may do better
          │            └─ sample-M                for a request that does not start on the lattice
          ├─ years                                in place of all those, for a year loss table
          ├─ curve
          └─ fit, alternatives, posterior

Each task starts those to its right that turn out to be called for. M is a measure's index. The tables of lines and
an allocation's standalone figures start when a task needs them, and `exhibits` when a page is asked for.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bigjump.jobs.task import AnyTask, Review, SingleStepTask, Stream, TaskOutput
from bigjump.jobs.tasks.cross_check import CrossCheckTask
from bigjump.jobs.tasks.curve import CurveTask
from bigjump.jobs.tasks.exhibits import ExhibitsTask
from bigjump.jobs.tasks.fit import AlternativesTask, FitTask
from bigjump.jobs.tasks.formulas import FormulasTask
from bigjump.jobs.tasks.lattice import LatticeTask
from bigjump.jobs.tasks.posterior import PosteriorTask
from bigjump.jobs.tasks.sampling import ImprovingTask, SamplingTask, StandalonesTask
from bigjump.jobs.tasks.table import Tables, tables_of
from bigjump.jobs.tasks.years import YearsTask
from bigjump.requests.request import Request
from bigjump.schema.models.fitted import Fitted

FIRST_TASK = "plan"

# Guesses at where the time goes, for a job's progress.
_SHARE_OF_TABLES = 0.5
_SHARE_OF_POSTERIOR = 0.9


class _FirstTask(SingleStepTask[TaskOutput]):
    """Starts the tasks that follow no other. A service can thus store a job without planning it."""

    def __init__(self, request: Request, followers: Sequence[AnyTask]) -> None:
        super().__init__(request, FIRST_TASK, "Planning")
        self._followers = [task.id for task in followers]

    def work(self) -> Review:
        return Review(done=True, followers=self._followers)


@dataclass(frozen=True)
class JobPlan:
    tasks: Mapping[str, AnyTask]
    """By id, every task that the job may come to run."""
    shares: Mapping[str, float]
    """By id, a guess at each task's share of the job's work, for those that take much."""


def _tasks_on_lattice(request: Request, tables: Tables) -> tuple[FormulasTask, list[AnyTask], dict[str, float]]:
    """The formulas, the tasks that follow from them, and those tasks' shares of the measures' work."""
    indices = range(len(request.measures))
    formulas = FormulasTask(request, tables, next_tasks=["lattice" for _ in indices])
    lattice = LatticeTask(request, tables, formulas)
    if not lattice.is_followed_by_sampling:
        return formulas, [lattice], {lattice.id: 1.0}
    # A measure's stream serves whichever of its two tasks runs. They start at its batch 1, since seeded
    # answers have always counted the lattice as a measure's batch 0.
    followers: list[AnyTask] = [
        kind(request, index, tables, lattice, Stream(index, first_batch=1))
        for index in indices
        for kind in (CrossCheckTask, ImprovingTask)
    ]
    return formulas, [lattice, *followers], {task.id: 1 / len(indices) for task in followers}


def _tasks_by_sampling(request: Request, tables: Tables) -> tuple[FormulasTask, list[AnyTask], dict[str, float]]:
    """As `_tasks_on_lattice`, for a request that does not start on the lattice."""
    standalones = {
        index: StandalonesTask(request, index, tables)
        for index, target in enumerate(request.targets)
        if target.allocate
    }
    samplers = [
        SamplingTask(request, index, tables, standalones.get(index), Stream(index))
        for index in range(len(request.measures))
    ]
    formulas = FormulasTask(request, tables, next_tasks=[task.id for task in samplers])
    return formulas, [*samplers, *standalones.values()], {task.id: 1 / len(samplers) for task in samplers}


def _tasks_of_measures(request: Request, tables: Tables) -> tuple[AnyTask, list[AnyTask], dict[str, float]]:
    """The first task that answers measures, the tasks that follow from it, and their shares of the measures' work."""
    if request.is_counted:
        return YearsTask(request), [], {}
    return _tasks_on_lattice(request, tables) if request.starts_on_lattice else _tasks_by_sampling(request, tables)


def _with_share(shares: dict[str, float], tasks: Sequence[AnyTask], share: float) -> dict[str, float]:
    """Give some tasks a share of the work between them, and scale the others down to the rest."""
    if not tasks:
        return shares
    return {id: (1 - share) * each for id, each in shares.items()} | {task.id: share / len(tasks) for task in tasks}


def plan(request: Request) -> JobPlan:
    """The request must have its seed filled in. Planning works nothing out, so it is cheap."""
    tables, measures = tables_of(request), len(request.measures)
    opening, later, shares = _tasks_of_measures(request, tables)
    usual_tables = tables.for_formulas if request.starts_on_lattice else tables.for_sampling
    shares = _with_share(shares, usual_tables, _SHARE_OF_TABLES)

    # The streams up to `measures` are the measures' own and the lattice's.
    first: list[AnyTask] = [opening]
    if request.curve:
        first.append(CurveTask(request, tables, Stream(measures + 1)))
    if isinstance(request.model, Fitted):
        fit = FitTask(request, request.model, Stream(measures + 2))
        posterior = PosteriorTask(request, request.model, fit)
        first += [fit, AlternativesTask(request, request.model), posterior]
        shares = _with_share(shares, [posterior], _SHARE_OF_POSTERIOR)

    every_task = [_FirstTask(request, first), *first, *later, *tables.for_sampling, ExhibitsTask(request)]
    return JobPlan({task.id: task for task in every_task}, shares)
