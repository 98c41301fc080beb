"""The lattice's compiled loops. They are plain functions of arrays, and know no family."""
