"""The interface of a task."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from bigjump.core.records import Batch, Record, Summary
from bigjump.jobs.findings import Findings
from bigjump.requests.request import Request


class TaskOutput(Record):
    """What a task leaves for the tasks that need it. A task that leaves more than this has a subclass."""

    cpu_seconds: float = 0
    """For a task of a single step, the time that the step took."""


OutputT = TypeVar("OutputT", bound=TaskOutput)
BatchT = TypeVar("BatchT", bound=Batch)
SummaryT = TypeVar("SummaryT", bound=Summary)


class Stream(NamedTuple):
    """Where a task's random numbers come from. With the seed and a batch's index, it fixes that batch's draws."""

    number: int
    first_batch: int = 0
    """The place in the stream of the task's batch 0."""


_UNUSED_NUMBERS = np.random.default_rng(0)


class Review(NamedTuple):
    """Where a task stands."""

    done: bool
    fraction: float = 0.0
    """A guess at the share of the task that is done, if it is not all done."""
    batches: Sequence[Batch] = ()
    """The next round, if one is due."""
    findings: Findings = Findings()
    output: TaskOutput = TaskOutput()
    """Kept once the task is done."""
    followers: Sequence[str] = ()
    """The ids of the tasks that start now that this one is done."""
    waits_for: Sequence[str] = ()
    """The ids of needed tasks that are not done. They must be run, and this task reviewed again."""


class Task(ABC, Generic[OutputT]):
    """One thing that a job must work out.

    A task keeps nothing between its steps. Each step depends only on the request, on the outputs of the tasks that
    it needs, and on its own summaries in the order of their indices. So any process may take any step, and a step
    that is lost or repeated cannot change the answer.
    """

    output_type: ClassVar[type[TaskOutput]] = TaskOutput
    applies_terms_on_year: ClassVar[bool] = False
    """Whether its results are of S already. Most tasks answer a question about T, and the job restates the answer."""

    def __init__(
        self, request: Request, id: str, title: str, needs: Sequence["AnyTask"] = (), stream: Stream | None = None
    ) -> None:
        self.request, self.id, self.needs = request, id, needs
        self.title = title
        """Names the task in a failed job's error."""
        self._stream = stream
        self._output: OutputT | None = None

    @property
    def has_output(self) -> bool:
        return self._output is not None

    @property
    def output(self) -> OutputT:
        assert self._output is not None, f"{self.id} was read by a task that does not list it among its needs"
        return self._output

    def keep_output(self, output: OutputT) -> None:
        """Called in each process before it takes a step of a task that needs this one."""
        self._output = output

    def random_numbers(self, batch_index: int = 0) -> np.random.Generator:
        """A task with no stream of its own draws nothing, and gets numbers that it has no use for."""
        if self._stream is None:
            return _UNUSED_NUMBERS
        number, first_batch = self._stream
        seed = np.random.SeedSequence(self.request.seed, spawn_key=(number, first_batch + batch_index))
        return np.random.Generator(np.random.SFC64(seed))

    def seconds_on_needs(self) -> float:
        """One measure's share of the time that the needed tasks took. It counts against `max_cpu_seconds`."""
        return sum(task.output.cpu_seconds for task in self.needs) / len(self.request.measures)

    def seconds_left(self) -> float:
        """What the needed tasks have left of `max_cpu_seconds`."""
        return max(self.request.max_cpu_seconds - self.seconds_on_needs(), 0.0)


AnyTask = Task[Any]


class SingleStepTask(Task[OutputT]):
    """A task that is done in one step, with no batches."""

    @abstractmethod
    def work(self) -> Review:
        """Do the whole task."""


class BatchedTask(Task[OutputT], Generic[BatchT, SummaryT, OutputT]):
    """A task that runs in rounds of batches. The batches of a round may run at once, on different workers."""

    batch_type: ClassVar[type[Batch]] = Batch
    summary_type: ClassVar[type[Summary]]

    @abstractmethod
    def review(self, summaries: Sequence[SummaryT], planned: int) -> Review:
        """Merge the summaries of the first batches. The next round is due if they are all of those `planned`."""

    @abstractmethod
    def run(self, rng: np.random.Generator, batch: BatchT, basis: SummaryT | None) -> SummaryT:
        """Run one batch. `basis` is the summary of the batch that `batch.basis` names."""

    def needs_of(self, batch: BatchT) -> Sequence[AnyTask]:
        """The tasks that one batch needs, beyond those that the whole task does."""
        return ()
