"""Counts on a map, whose log risks have a random field with a sparse inverse covariance.

`graph` holds the neighbours, and `fronts` factors sparse matrices with their pattern. `field` says what a covariance
must offer; `bym2` and `leroux` are the two over areas. `laplace` is the likelihood at one point, and `likelihood` hands
it to `core`. `propagation` finds the error of that approximation, for the comparison of models.

`shared` lets several rows share an entry of a field. `panel` is the field of a map over time, and `over_time` its
likelihood. `cells` defines its interactions: `nested` has those that are independent between areas, and `coupled`, on
the matrices of `layers`, the spatial ones.
"""
