"""Frames and arrays in, figures out. It knows no model, and imports matplotlib on first use."""
