"""Which paths to follow, and how to weigh them."""
