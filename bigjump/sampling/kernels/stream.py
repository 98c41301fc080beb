"""The kernels' random numbers: Doty-Humphrey's SFC64 generator, bit for bit as in `numpy.random.SFC64`.

It is written out here because a call into NumPy for each uniform would cost as much as the claim made from it. A loop
takes the state with `load_state`, passes it from draw to draw so that it stays in registers, and puts it back with
`save_state`.
"""

import numpy as np
from numpy.typing import NDArray

from bigjump.core.arrays import Floats
from bigjump.core.clock import pause_point
from bigjump.core.jit import inline, kernel
from bigjump.sampling.kernels.lookup import Piecewise, evaluate_all

BUFFER_SIZE = 256
"""How many claims are drawn ahead into a buffer.

Several short loops over a buffer run twice as fast as one long loop, which spills registers.
"""

Stream = NDArray[np.uint64]
"""The generator's four words, shape (4,), as they are kept between loops."""
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
"""The same four words, as a loop holds them."""
Streams = NDArray[np.uint64]
"""Several independent generators, one in each column: shape (4, generators)."""

_BITS_OF_ONE = 0x3FF << 52
"""The bit pattern of the float 1.0."""


def stream_from(rng: np.random.Generator) -> Stream:
    """A new SFC64 generator for the kernels, seeded with four random words from `rng`."""
    pause_point()  # a kernel cannot pause, so each run of one starts here
    return rng.bit_generator.random_raw(4)


def streams_from(rng: np.random.Generator, generators: int) -> Streams:
    """Several new SFC64 generators for the kernels, each seeded with four random words from `rng`."""
    pause_point()
    return rng.bit_generator.random_raw((4, generators))


@inline
def load_state(stream: Stream) -> State:
    """Copy the random number generator's state out of its array, so that a loop can keep the state in registers."""
    return stream[0], stream[1], stream[2], stream[3]


@inline
def save_state(stream: Stream, state: State) -> None:
    """Write the random number generator's state back to its array, so that later draws do not repeat earlier ones."""
    stream[0], stream[1], stream[2], stream[3] = state


@inline
def next_bits(state: State) -> tuple[State, np.uint64]:
    """One step of the SFC64 generator. Returns the new state and 64 random bits."""
    a, b, c, counter = state
    bits = a + b + counter
    c_rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    next_a = b ^ (b >> np.uint64(11))
    next_b = c + (c << np.uint64(3))
    next_c = c_rotated + bits
    return (next_a, next_b, next_c, counter + np.uint64(1)), bits


@inline
def uniform(state: State) -> tuple[State, float]:
    """The generator's new state, and a uniform draw strictly between 0 and 1.

    52 random bits become the mantissa of a float in [1, 2). Subtracting just under 1 leaves the midpoint of one of
    2^52 equal intervals, so the draw is never 0 or 1.
    """
    state, bits = next_bits(state)
    mantissa = bits >> np.uint64(12)
    between_one_and_two = np.uint64(mantissa | np.uint64(_BITS_OF_ONE)).view(np.float64)
    return state, between_one_and_two - (1 - 2.0**-53)


@kernel
def draw_by_inversion(stream: Stream, quantile: Piecewise, tails: Floats, claims: Floats) -> None:
    """Draw independent claims: fill `tails` with uniforms, and `claims` with the quantile at each. Both are (n,)."""
    state = load_state(stream)
    for i in range(len(tails)):
        state, tails[i] = uniform(state)
    save_state(stream, state)
    evaluate_all(quantile, tails, claims)
