"""The hierarchical Markov chain sampler."""
