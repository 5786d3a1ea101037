"""The estimators of a heterogeneity variance, for effects and counts alike."""
