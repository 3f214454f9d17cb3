"""Moving a batch of states along given paths."""
