"""The binomial model with normal log odds."""

from typing import Self

from ...base.kinds import Kind, register
from ...base.likelihood import OneVarianceLikelihoodMixin
from ...base.model import Model, model_around
from ...base.results import results_of
from ...data import intake
from ...data.columns import Frame, PerRow, Values
from ...data.intake import Subset
from ...families.proportions import Proportions
from ...inference.exact_fit import ExactFit
from ...numerics.solvers.roots import MAXITER
from ...support import options
from .results import BinomialHeterogeneityResults


class BinomialHeterogeneity(OneVarianceLikelihoodMixin, Model[Proportions]):
    """Proportions that differ: ``y_i`` is binomial with log odds ``offset_i + eta_i``, ``eta_i ~ N(x_i b, tau2)``.

    Parameters
    ----------
    endog
        The events.
    exog
        The design, with its own constant. Without it, an intercept.
    trials
        The people or trials in each row.
    offset
        Log odds that are known, such as those of a risk-adjustment model. True values are then odds ratios.
    missing
        ``"raise"`` or ``"drop"``.

    Examples
    --------
    >>> from smrhet import BinomialHeterogeneity, datasets
    >>> arms = datasets.load_catheter_infections()
    >>> round(BinomialHeterogeneity.from_formula("events0 ~ 1", arms, trials="n0").fit().tau2, 3)
    0.812
    """

    _family: Proportions
    _family_class = Proportions

    @options.strict_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values | Frame | None = None,
        *,
        trials: Values,
        offset: Values | None = None,
        missing: str = "raise",
    ) -> None:
        self._attach(self._checked(intake.from_arrays(endog, exog, {"trials": trials, "offset": offset}, missing)))

    @classmethod
    @options.strict_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: Subset = None,
        *,
        trials: PerRow,
        offset: PerRow | None = None,
        missing: str = "drop",
    ) -> Self:
        """Build the model from a formula such as ``"deaths ~ 1"``, as `PoissonHeterogeneity.from_formula` does.

        ``trials`` and ``offset`` are column names, or the values.
        """
        rows = intake.from_formula(formula, data, subset, {"trials": trials, "offset": offset}, missing)
        return model_around(cls, cls._checked(rows))

    @options.strict_keywords
    def fit(
        self, method: str = "ml", *, cov_type: str = "nonrobust", maxiter: int = MAXITER
    ) -> BinomialHeterogeneityResults:
        """Find the global maximum of the likelihood.

        Parameters
        ----------
        method
            ``"ml"``, or ``"homogeneous"`` to fix ``tau2`` at 0.
        cov_type
            ``"integrated"`` gives standard errors that allow for the doubt about ``tau2``. Use it with few rows.
        maxiter
            The iteration limit.
        """
        return results_of(self, ExactFit.estimate(self._family, method, maxiter).with_cov_type(cov_type))


register(Kind(BinomialHeterogeneity, Proportions, ExactFit, BinomialHeterogeneityResults))
