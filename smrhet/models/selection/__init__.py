"""Meta-analysis of studies whose chance of publication depends on their p-values."""
