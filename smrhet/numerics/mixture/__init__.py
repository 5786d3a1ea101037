"""Finite and nonparametric mixtures, of normal effects and of Poisson-gamma risks.

The model
---------
Row ``i`` of ``n`` belongs to component ``j`` of ``J`` with the probability ``q_j``, so its density is

    f_i = sum_j q_j f(y_i | eta_ij, t),        eta_ij = lambda_j + x_i b.

``lambda_j`` is the component's *location* and ``q_j`` its *proportion*. All components share the ``p`` regression
slopes ``b``, and the variance ``t`` of the true values within a component. ``J`` is called the mixture's *size*.

- For effects, ``f`` is normal with mean ``eta`` and variance ``v_i + t``, where ``v_i`` is known and ``t`` is ``tau2``.
  Without covariates this is the smooth mixture of Böhning (2013), whose symbols are used here.
- For counts, ``f`` is negative binomial with mean ``m = e_i exp(eta)`` and variance ``m + t m^2``, where ``e_i`` is the
  expected count and ``t`` is ``alpha``. A location is then the logarithm of a risk.

The argument ``free`` says whether ``t`` is estimated. The NPMLE, or nonparametric maximum likelihood estimate, is the
best mixture of any size at a fixed ``t``. In array shapes, ``S`` counts mixtures that are worked on together.

The files, each of which builds on those above it
-------------------------------------------------
parameters   The record of one mixture, and the place of each parameter in a vector.
rows         The data, and what differs between effects and counts.
likelihood   The log-likelihood, the rows' membership probabilities, and the derivatives.
maximize     Newton's method from given starting values to local maxima.
merging      The removal of components that coincide or are empty.
gradient     The gradient function, which shows where a further component would help.
npmle        The NPMLE.
starts       Starting values for a mixture of a given size.
search       The best mixture of each size.
screening    A shorter search, for long data.
selection    The choice of a model by AIC or BIC.
scaling      The change between the internal scale, with standardised covariates, and the user's.
problem      The way in: one data set, its search, and its parameters as the user sees them.
inference    The covariance of the estimates, and the profile interval of ``t``.
refit        Fits to many responses, for the bootstrap.
laplace      The posterior at one size and one ``t``.
averaging    The posterior over all sizes and ``t``.

Reference
---------
Böhning (2013), Smooth nonparametric heterogeneity estimation with an application to meta-analysis. Talk, Brescia.
"""
