"""One module for each command, each with a `register(app)` function."""
