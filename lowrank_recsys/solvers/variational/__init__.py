"""The variational solver for plain matrices: X = A B', with no biases or mask features."""
