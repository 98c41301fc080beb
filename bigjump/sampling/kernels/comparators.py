"""The two methods that the paper compares itself with."""

from bigjump.core.arrays import Floats, Ints
from bigjump.core.jit import kernel
from bigjump.sampling.kernels.lookup import Piecewise, evaluate
from bigjump.sampling.kernels.stream import Stream, load, save, uniform


@kernel
def count_exceedances(stream: Stream, quantile: Piecewise, counts: Ints, threshold: float) -> int:
    """How many of the sums with these counts exceed the threshold."""
    state, hits = load(stream), 0
    for count in counts:
        total = 0.0
        for _ in range(count):
            state, u = uniform(state)
            total += evaluate(quantile, u)
        hits += total > threshold
    save(stream, state)
    return hits


@kernel
def conditional_mixture(
    stream: Stream,
    survival: Piecewise,
    quantile: Piecewise,
    counts: Ints,
    threshold: float,
    reach: float,
    tail_index: float,
    weights: Floats,
) -> None:
    """Dupuis, Leder and Wang: each step is an ordinary claim, or one above `reach` times what is still missing."""
    state, k = load(stream), reach ** (-tail_index / 2)
    for sample in range(len(counts)):
        missing, weight = threshold, 1.0
        for later in range(counts[sample] - 1, 0, -1):
            if missing < 0:
                break
            ordinary = ((later - 1) * k + 1) / (later * k + 1)
            jump_tail = max(evaluate(survival, reach * missing), 1e-300)
            state, choice = uniform(state)
            state, u = uniform(state)
            if choice >= ordinary:
                u *= jump_tail
            weight /= ordinary + (1 - ordinary) / jump_tail if u < jump_tail else ordinary
            missing -= evaluate(quantile, u)
        weights[sample] = weight if missing < 0 else weight * evaluate(survival, missing)
    save(stream, state)
