"""Checks of options, text for messages, and the runner of long work. Private; knows no statistics."""
