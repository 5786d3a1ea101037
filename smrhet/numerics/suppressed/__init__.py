"""Independent counts of which some are suppressed: their likelihood, its maximum, and the rows' posteriors."""
