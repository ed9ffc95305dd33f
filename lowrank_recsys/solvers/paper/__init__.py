"""The paper's algorithm: its iteration, its exact and iterative posteriors, pruning, and their use on ratings."""
