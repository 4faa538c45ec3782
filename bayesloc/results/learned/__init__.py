"""The layered model and the station delays that explain the picks at a run's hypocentres."""
