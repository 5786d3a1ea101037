"""Exact likelihoods of counts whose true values are normal on the scale of the linear predictor."""
