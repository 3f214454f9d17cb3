"""From points to weighted paths, and from paths to sums of samples."""
