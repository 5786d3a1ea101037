"""One engine for normal and Poisson-gamma mixtures.

Shapes use ``S`` candidate mixtures, ``J`` components, ``n`` rows and ``p`` slopes. A location is on the
scale of the linear predictor: the logarithm of a risk for counts.
"""
