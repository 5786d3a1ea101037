"""Estimators, likelihoods and solvers: arrays in, arrays out. Private.

Kernels take a stack of data sets. Shapes are written with ``B`` data sets, ``k`` rows and ``p``
coefficients. An array whose first axis has length 1 is shared by the whole stack.
"""
