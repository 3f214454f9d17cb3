"""What all methods build on: the problem, the loop over time, and tasks."""
