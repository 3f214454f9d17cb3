"""One graph for what the user's functions compute: its nodes, how it is recorded, and passes over it."""
