"""The arrays on which steps are taken."""
