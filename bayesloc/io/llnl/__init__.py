"""The files of LLNL Bayesloc: its configuration, its input tables and its output."""
