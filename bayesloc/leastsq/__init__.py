"""Deterministic location: searches, least squares and ellipses."""
