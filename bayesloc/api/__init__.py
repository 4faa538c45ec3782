"""The jobs users run, from their inputs to a result."""
