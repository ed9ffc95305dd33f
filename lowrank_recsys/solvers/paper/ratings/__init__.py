"""The paper's model, with a full covariance on each side, fitted to ratings by the exact or the iterative solver."""
