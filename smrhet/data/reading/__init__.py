"""From a file to a frame: its cells, the table among them, and the values in the table."""
