"""The driver: tolerances, workers, results."""
