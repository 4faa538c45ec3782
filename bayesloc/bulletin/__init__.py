"""Stations, picks, priors and phase names, checked and indexed."""
