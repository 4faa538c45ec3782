"""Error models: copulas, variograms, network covariances and pick-error laws."""
