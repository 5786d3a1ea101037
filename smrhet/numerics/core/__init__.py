"""What all models with several variance parameters share. A model brings a `Likelihood`, and gets the rest.

=================  ========================================================================================
`parameters`       A parameter's name, kind and bounds
`likelihood`       What a model must supply
`search`           The global maximum, from several starts. `ascent` and `step` go from one start to a mode
`coordinates`      The box in which that search moves
`covariance`       The observed information, and the covariance of the estimates
`profile`          Profile likelihoods, and their intervals. `joint_limit` is the quick way to a limit
`averaging`        The weighted posterior. `prior` has its prior; `lattice`, `composite` or `sampling` its `nodes`
=================  ========================================================================================

Three vectors describe the same point:

``params``
    The parameters as users see them, such as variances and correlations.
``theta``
    The same as the likelihood takes them, such as variances and covariances. Usually ``theta`` is ``params``.
``psi``
    Coordinates in which the valid ``theta`` fill a box, for the search. Usually they are the entries of ``theta`` that
    are not held at a given value.

A *mode* is a local maximum of the likelihood.
"""
