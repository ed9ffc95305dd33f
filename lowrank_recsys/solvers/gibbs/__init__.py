"""The default rating model and its Gibbs sampler. This project's extension of the paper."""
