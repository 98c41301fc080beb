"""The lattice's compiled loops. They are plain functions of arrays, and know no family of distributions.

- `stencils.py`: the Lagrange weights that put a claim on the lattice, and that interpolate between its points.
- `claims.py`: loops over the panels of a claim's piecewise polynomial survival function.
- `sums.py`: tilting before the FFT, and tail sums and interpolation after it. `errors.py` adds up their errors.
- `coarse.py` and `bounds.py`: a claim's rough generating function, and the choices that a plan makes from it.
- `components.py`: a claim's density as a mixture of uniform distributions, for the bound on aliasing.

A kernel cannot allocate, so its caller passes the arrays for its output and its scratch space.
"""
