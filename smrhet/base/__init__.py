"""What users call: the bases of all models and results, and their mixins. Private."""
