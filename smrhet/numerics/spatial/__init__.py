"""Counts on a map, whose log risks have a random field with a sparse inverse covariance.

`graph` holds the neighbours, and `fronts` factors sparse matrices with their pattern. `field` says what a covariance
must offer; `bym2` and `leroux` are the two that exist. `laplace` is the likelihood at one point, and `likelihood`
hands it to `core`.
"""
