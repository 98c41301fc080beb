"""The engine that samples: the methods, the tilts, the Gibbs chains, and their tables and kernels."""
