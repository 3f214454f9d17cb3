"""Files and tables of plain arrays and text; knows nothing of equations."""
