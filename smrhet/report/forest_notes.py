"""What a forest plot says in words: the model, the heterogeneity and the tests."""

import numpy as np

from ..inference import contrasts
from ..inference.fit import Fit
from ..inference.hypothesis import HypothesisTest
from ..inference.one_variance import OneVarianceFit
from ..support.text import format_number
from .phrases import significant

_TAU2 = "\N{GREEK SMALL LETTER TAU}\N{SUPERSCRIPT TWO}"
_MOST_VARIANCES = 3
"""More would not fit on a line."""
_METHODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood", "dl": "DerSimonian-Laird"}
_INTERVALS = {
    "knapp-hartung": "Knapp-Hartung intervals",
    "knapp-hartung-truncated": "truncated Knapp-Hartung intervals",
    "cluster": "cluster-robust intervals",
    "integrated": "intervals integrated over the heterogeneity",
}


def is_common(fit: Fit) -> bool:
    """Tell whether the model gives all rows the same true value, but for the moderators."""
    return fit.variance_is_fixed and not fit.heterogeneity_variance


def effects_name(fit: Fit) -> str:
    """Name the model of a pooled estimate. One that allows for selection must not pass for the usual one."""
    if fit.nesting.selected:
        return "common effect, adjusted for selection" if is_common(fit) else "adjusted for selection"
    return "common effect" if is_common(fit) else "random effects"


def _estimator(fit: Fit) -> str:
    """Name the method, or give no text where the model's name says it all."""
    if not isinstance(fit, OneVarianceFit):
        return _METHODS.get(fit.method, "")
    if is_common(fit) and fit.family.likelihood_kind == "continuous":
        return "inverse-variance weights"
    if fit.variance_is_fixed and not fit.is_common:
        return "" if is_common(fit) else "with the heterogeneity fixed"
    return fit.label.removesuffix("no heterogeneity").removesuffix(", ")


def model(fit: Fit, title: str) -> str:
    """Name the model, its estimator and its intervals. ``title`` is that of the model's summary."""
    common = "Common-effect selection model" if fit.nesting.selected else "Common-effect model"
    name = common if is_common(fit) else title
    estimator = _estimator(fit)
    text = f"{name}: {estimator}" if estimator else name
    return f"{text}; {_INTERVALS[fit.cov_type]}" if fit.cov_type in _INTERVALS else text


def short(test: HypothesisTest) -> str:
    """Write a test as journals do, with two decimals and Greek letters."""
    statistic = f"{test.statistic:z.2f}".replace("-", "\N{MINUS SIGN}")
    text = str(test).replace(f"= {format_number(test.statistic)}", f"= {statistic}", 1)
    return text.replace("Cochran's ", "").replace("chi-square", "\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO}")


def _variances(fit: Fit) -> str:
    """State the variance of the true values, or each of the few of a multilevel model."""
    names = fit.family.variance_names
    if len(names) == 1:
        return f"{_TAU2} = {significant(fit.heterogeneity_variance)}"
    if len(names) > _MOST_VARIANCES:
        return f"{_TAU2} = {significant(fit.heterogeneity_variance)} in all, averaged over any outcomes"
    variances = zip(fit.params[fit.n_coef :], names, strict=False)
    return f"{_TAU2} = " + ", ".join(f"{significant(value)} ({name})" for value, name in variances)


def heterogeneity(fit: Fit) -> str:
    """State the variance of the true values, I2 where the model has one, and the test of homogeneity."""
    parts = []
    if not is_common(fit):
        parts.append(_variances(fit))
    if isinstance(fit, OneVarianceFit):
        parts.append(f"I\N{SUPERSCRIPT TWO} = {fit.i2:.0%}")
    parts.append(short(fit.homogeneity()))
    return f"{'Heterogeneity' if fit.rows.intercept_only else 'Residual heterogeneity'}: {'; '.join(parts)}"


def _overall_test(fit: Fit, significance: float) -> str:
    """Write the Wald test of the intercept, or nothing if that is not the test which the diamond stands for."""
    if fit.rows.own_constant or not (fit.rows.intercept_only and fit.family.null_applies and fit.testable[0]):
        return ""
    wald_limits = fit.family.link.invert(fit.wald_limits(significance)[0])
    if not (fit.se[0] > 0 and np.allclose(wald_limits, fit.mean_limits(significance), atol=0)):
        return ""
    dfs = fit.df_at(fit.rows.exog[:1])
    df = None if dfs is None else float(np.ravel(dfs)[0])
    name = "Wald z" if df is None else "Wald t"
    test = HypothesisTest(name, contrasts.statistics(fit)[0], 1, contrasts.pvalues(fit)[0], df)
    return short(test).removeprefix("Wald ")


def effect_test(fit: Fit, common: Fit | None, significance: float) -> str:
    """State the test of no overall effect, for the fitted model and for any common-effect model beside it."""
    tests = [_overall_test(fit, significance)]
    if common is not None:
        named = ((_overall_test(each, significance), effects_name(each)) for each in (common, fit))
        tests = [f"{test} ({name})" for test, name in named if test]
    return f"Test of the overall effect: {'; '.join(tests)}" if any(tests) else ""
