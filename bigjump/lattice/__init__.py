"""The engine that convolves: claims go on to a lattice, and a tilted FFT sums them. docs/lattice.md has the method."""
