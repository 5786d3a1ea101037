"""The maximum of a likelihood without each row in turn, in a time that is linear in the rows.

Each refit starts at the whole data's maximum and takes Newton steps (`refits`). A step needs sums over all the other
rows, and polynomials stand in for those (`sums`). A scan of the variance shows that the maximum reached is the only one
(`modes`). A row for which any of this fails is left to the caller's full refit. `likelihoods` holds what differs from
model to model.

Shapes use ``S`` refits, ``n`` rows and ``p`` coefficients. ``eta`` is the linear predictor, and ``t`` the variance.
"""
