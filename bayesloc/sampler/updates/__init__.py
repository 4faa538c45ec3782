"""The Markov updates. Each is `update(rng, problem, state, tuning, work)`, and changes `state`."""
