"""NumPy functions of a batch, turned into machine code that moves a register full of rows at a time."""
