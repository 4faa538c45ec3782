"""The deterministic joint solution, about which the chains are set up."""
