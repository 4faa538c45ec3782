"""Likelihood-ratio confidence regions."""
