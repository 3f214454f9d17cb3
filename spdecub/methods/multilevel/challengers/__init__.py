"""Other ways to a tolerance than the first. Each decides when to try, and the race keeps what pays."""
