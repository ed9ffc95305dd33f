"""The variational solver for plain matrices, X = A B', and the sampler that goes on from it."""
