"""What passes between planning, running and merging. A service stores these while a job runs."""

from typing import Literal

from bigjump.core.records import Record
from bigjump.distributions.counts.base import Band
from bigjump.schema.result import Scenario


class Batch(Record):
    """A piece of work, short enough for one task."""

    index: int = 0
    """Its place among its strand's batches, which fixes its random stream."""
    basis: int | None = None
    """The batch whose summary it builds on."""
    samples: int = 0
    """0 for a pilot."""
    parts: int = 1
    """The number of tallies to report. For `gibbs`, each is a chain."""
    group: int = 0
    """Batches in one group are one batch to the caller, cut up to keep tasks short."""
    work: float = 0
    """Roughly the number of claims it draws."""
    threshold: float = 0
    """Where a pilot fits its tilts."""
    grid: tuple[float, ...] = ()
    """If given, a pilot only repeats its basis with these thresholds."""
    measures: tuple[int, ...] = ()
    """For work that several measures share: which."""


class Half(Record):
    """Half of a chain's series, for R-hat."""

    length: int
    mean: float
    variance: float


class Chain(Record):
    """One Markov chain. Its score is the quantity whose mean is wanted."""

    sweeps: int
    mean: float
    variance: float
    long_run_variance: float
    """The variance of the chain's mean, times its length."""
    hits: float
    """Sweeps with a score above 0."""
    halves: tuple[tuple[Half, ...], ...]
    """The two halves of each watched series."""
    start: int = 0
    """Chains with different numbers here started from different kinds of state."""


class Moments(Record):
    """Independent samples at one or more points, as distances from 1."""

    samples: int
    sums: tuple[float, ...]
    squares: tuple[float, ...]
    peaks: tuple[float, ...]
    """The largest distance seen."""


class Control(Record):
    """How samples of one payoff are scaled and corrected, and the errors to expect of them."""

    stop_loss: bool
    unit: float
    """The pilot's estimate. Samples are multiples of it."""
    coefficients: tuple[float, ...]
    reach: float
    """The largest correction that one sample can get."""
    errors: tuple[tuple[float, float], ...]
    """For samples that err by each power of ten: their first and second absolute moments."""


class Guide(Record):
    """A mixture of tilts, and all else that `guided` needs to draw from it."""

    edges: tuple[float, ...]
    log_weights: tuple[tuple[float, ...], ...]
    bands: tuple[Band, ...]
    shares: tuple[float, ...]
    controls: tuple[Control, ...]
    stops: int
    """How many counts are read off each path of claims."""
    work: float
    """Roughly the number of claims in a sample."""


class Steering(Record):
    """A mixture of shifted normal laws, and all else that `guided` needs to draw a model's drivers from it."""

    centres: tuple[tuple[float, ...], ...]
    shares: tuple[tuple[int, int, float], ...]
    """A centre, a pivot, and the share of the draws that have both."""
    units: tuple[float, ...] = ()
    """The pilot's estimate of the probability, and of each payoff's mean in the event. Samples are multiples."""
    doubts: tuple[float, ...] = ()
    """For each of those, the relative error that the tables pass on."""
    mix: tuple[float, ...] = ()
    """For an allocation, roughly each line's share of the total at the VaR."""
    r_hat: float | None = None
    by_chains: tuple[float, float] | None = None
    """The paper's estimate of the probability, and its standard error."""
    one_jump_mass: float = 0
    """What that estimate divides by the chains' mean score."""
    starts: tuple[tuple[float, ...], ...] = ()
    """Some years in the event, by line."""


class Pilot(Record):
    """What a pilot found."""

    outcome: Literal["ready", "moved", "underflow", "overflow", "too_many_claims", "event_not_found", "far_tail"]
    """`moved`: the quantile is elsewhere, so another pilot should try `threshold`."""
    threshold: float
    guide: Guide | None = None
    steering: Steering | None = None
    grid: tuple[float, ...] = ()
    """The thresholds at which to sample."""
    trial: Moments | None = None
    """Guided samples, for checking another method."""
    chains: tuple[Chain, ...] = ()
    scenario: Scenario | None = None
    probability: float = 0
    """Roughly P(S > threshold)."""
    chain_depth: float = 0
    """The probability beside which the chains' table of counts was cut off."""
    mean_count: float = 0
    """The mean number of claims given the event."""
    high_count: int = 0
    """A number of claims that is seldom exceeded, given the event."""


Tally = Chain | Moments


class Summary(Record):
    """What is kept of a batch."""

    group: int = 0
    cpu_seconds: float = 0
    pilot: Pilot | None = None
    tallies: tuple[Tally, ...] = ()
