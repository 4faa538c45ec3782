"""Synthetic bulletins with known answers."""
