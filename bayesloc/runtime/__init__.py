"""What keeps a long run going: checkpoints, signals, resource checks, threads and clusters."""
