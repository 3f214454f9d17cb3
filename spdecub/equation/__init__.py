"""What the user states, and its Stratonovich form."""
