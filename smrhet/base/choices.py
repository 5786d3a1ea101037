"""The values of the options that several models take."""

from typing import Literal, TypeAlias

Missing: TypeAlias = Literal["raise", "drop", "none"]
"""What to do with incomplete rows. ``"none"`` is statsmodels' word, and is taken as ``"raise"``."""

EffectMeasure: TypeAlias = Literal[
    "risk-ratio",
    "odds-ratio",
    "rate-ratio",
    "hazard-ratio",
    "ratio-of-means",
    "log-smr",
    "log-rate",
    "log-proportion",
    "logit-proportion",
    "arcsine-proportion",
    "fisher-z",
    "log-alpha",
    "mean-difference",
    "standardized-mean-difference",
    "standardized-mean-change",
    "risk-difference",
    "rate-difference",
    "correlation",
    "partial-correlation",
    "proportion",
    "mean",
]

EffectsMethod: TypeAlias = Literal[
    "reml", "ml", "dl", "mm", "he", "vc", "eb", "pm", "sj", "mv", "mvvc", "areml", "hs", "homogeneous", "fe"
]
"""The estimators of ``tau2`` for effects, with their other names."""

EffectsCovType: TypeAlias = Literal["nonrobust", "knapp-hartung", "knapp-hartung-truncated"]
"""The standard errors of a meta-analysis that need no clusters."""

CountsMethod: TypeAlias = Literal[
    "ml",
    "homogeneous",
    "fe",
    "unweighted",
    "marshall",
    "bautista",
    "linear",
    "dl",
    "mo",
    "clayton-kaldor",
    "pm",
    "pml",
    "unbiased",
    "corrected",
    "blue",
]
"""The estimators of ``alpha`` for counts, with their other names."""

MeanRisk: TypeAlias = Literal["pooled", "simple", "weighted"] | float
"""How the mean risk is estimated, or its known value."""
