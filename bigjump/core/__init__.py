"""What every layer uses. Nothing here knows of insurance.

- `arrays.py`: array types, the limits of a float, normal scores, and bisection over the floats.
- `normal.py`: the normal tail and its inverse, for large arrays. `roots.py` inverts a costly monotone function.
- `fields.py`: the types of a request's fields. `hints.py` words the message for a name that is not known, and
  `descriptions.py` reads the fields' docstrings.
- `records.py`: the base classes of what passes between the steps of a job.
- `clock.py`: the CPU clock for budgets, and the points at which a long calculation may pause.
- `memo.py`: caching that lasts as long as one object.
- `jit.py`: the decorators for *kernels*, which are loops that Numba compiles. `cache.py` keeps them on disk, and
  `exponential.py` has an exp for them.
- `polylines.py`: piecewise linear tables of nondecreasing functions, for kernels and for NumPy code.

The *normal score* of a probability p is Φ⁻¹(p). That of an amount x is Φ⁻¹(P(Y ≤ x)).
"""
