"""The schemes, each of which moves a batch of states over one step."""
