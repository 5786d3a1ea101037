"""The distribution of each row's true value."""
