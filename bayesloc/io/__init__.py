"""Reads and writes files. `registry` recognizes the formats of other programs."""
