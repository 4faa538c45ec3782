"""Models of the Earth: velocities, travel times, station delays and topography."""
