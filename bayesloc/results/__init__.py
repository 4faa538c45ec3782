"""Summaries, diagnostics, probability regions and modes of a finished run."""
