"""Roots, Newton's method, and the global maximum in one variance. They know no model."""
