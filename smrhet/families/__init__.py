"""A file for each kind of row. Private."""
