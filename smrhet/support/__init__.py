"""Checks of users' input, and the runner of long work. Private; knows no statistics."""
