"""The step-function selection model: the law of a published effect, and its likelihood on the shared core."""
