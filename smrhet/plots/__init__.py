"""Frames and arrays in, figures out. Private; knows no model, and imports matplotlib on first use."""
