"""The command line: parse, call the API, show progress."""
