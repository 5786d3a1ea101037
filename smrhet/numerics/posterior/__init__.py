"""Posteriors: of each row's true value, and of the parameters.

`distributions` and `skewed` are the forms that a row's posterior takes. `weighted` is the posterior of a whole model.
For a model with one variance, `variance_grid` and `nodes` fill it, and `independent_rows` gives the rows at each node.
"""
