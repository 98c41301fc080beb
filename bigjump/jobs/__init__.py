"""A request as pieces of work: which engine does what, and the loop that runs them in this process."""
