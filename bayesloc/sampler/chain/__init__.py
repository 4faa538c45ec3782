"""Warm-up, running and traces of the Markov chains."""
