"""NumPy's SFC64 generator, stepped in line: a call into NumPy for each uniform would cost as much as the claim."""

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Floats
from bigjump.core.jit import inline, kernel
from bigjump.sampling.kernels.lookup import Piecewise, evaluate_all

# Claims are made a block at a time. Several short loops run twice as fast as one long one, which spills registers.
BLOCK = 256

Stream = NDArray[np.uint64]
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


def stream_from(rng: np.random.Generator) -> Stream:
    """A new stream for the kernels, seeded by `rng`."""
    return rng.bit_generator.random_raw(4)


@inline
def load(stream: Stream) -> State:
    return stream[0], stream[1], stream[2], stream[3]


@inline
def save(stream: Stream, state: State) -> None:
    stream[0], stream[1], stream[2], stream[3] = state


@inline
def next_bits(state: State) -> tuple[State, np.uint64]:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits, counter + np.uint64(1)), bits


@inline
def uniform(state: State) -> tuple[State, float]:
    """A uniform strictly between 0 and 1."""
    state, bits = next_bits(state)
    between_one_and_two = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF << 52)).view(np.float64)
    return state, between_one_and_two - (1 - 2.0**-53)


@kernel
def draw_plain(stream: Stream, quantile: Piecewise, tails: Floats, claims: Floats) -> None:
    """Fill `tails` with uniforms, and `claims` with the claims that they stand for."""
    state = load(stream)
    for i in range(len(tails)):
        state, tails[i] = uniform(state)
    save(stream, state)
    evaluate_all(quantile, tails, claims)
