"""Estimators, likelihoods and solvers: arrays in, arrays out. This package is private.

A *kernel* is a function of this package that fits a model. Most kernels take a *stack*: many data sets of the same
size, along the first axis of each array. So a single fit, a bootstrap and a simulation all run the same code.

Shapes are written with ``B`` data sets, ``k`` rows and ``p`` coefficients. An array whose first axis has length 1 is
shared by the whole stack. ``significance`` is one minus the confidence level, since ``alpha`` is a variance here.
"""
