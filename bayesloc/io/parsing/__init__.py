"""What every reader shares: opening users' files, and their text, fields and XML."""
