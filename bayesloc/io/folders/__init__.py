"""Output folders: who wrote what, how it is replaced, and the results stored there."""
