"""The base of all results: likelihood, intervals, the summary, the bootstrap and storage."""

import copy
from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ..inference.bootstrap import BootstrapResults, bootstrap
from ..inference.fit import Fit, information_criterion
from ..inference.hypothesis import HypothesisTest
from ..report.scale import Transform
from ..report.sections import Sections, summarize
from ..report.summary import Summary, from_dict
from ..report.transformed import with_natural_scale, with_transformed
from ..storage import archive, files, migrations, records
from ..storage.records import Kept
from ..support import options
from ..support.parallel import Seed
from .coefficients import CoefficientsMixin
from .kinds import KINDS, kind_of
from .model import Model, model_around, model_for

FitT = TypeVar("FitT", bound=Fit)


class Results(CoefficientsMixin, LikelihoodModelResults, ABC, Generic[FitT]):
    """What every fit offers.

    Attributes
    ----------
    model
        The model that was fitted.
    method : str
        The estimator, by its first name.
    converged : bool
        False if an iteration limit was reached.
    """

    _fit: FitT
    _title: ClassVar[str]
    _kept_numbers: ClassVar[tuple[str, ...]] = ("llf",)
    """Cached members that need the data, and so are computed before the data are removed."""

    def __init__(self, model: Model, fit: FitT, kept: Kept | None = None) -> None:
        self.model, self._fit, self._kept = model_for(model, fit.names), fit, kept
        self.method, self.converged = fit.method, fit.converged
        if kept:
            self.__dict__.update({name: kept.numbers[name] for name in self._kept_numbers if name in kept.numbers})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.method!r}, {self.nobs} rows; see .summary()>"

    @property
    def nobs(self) -> int:
        """The number of rows that carry information."""
        return self._fit.rows.nobs

    @property
    def k_constant(self) -> int:
        return int(self._fit.rows.has_constant)

    @property
    def df_model(self) -> int:
        """The number of coefficients besides a constant."""
        return self._fit.df_model

    @property
    def df_resid(self) -> int:
        """The rows less the estimated parameters of their means."""
        return self._fit.df_resid

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        return self._fit.n_params

    @cached_property
    def llf(self) -> float:
        """The full log-likelihood at `params`, whatever the estimator."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 n_params``."""
        return information_criterion("aic", self.llf, self.n_params, self.nobs)

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) n_params``."""
        return information_criterion("bic", self.llf, self.n_params, self.nobs)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of the response."""
        return self._fit.rows.series(self._fit.fitted())

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._fit.rows.endog - self.fittedvalues

    def test_homogeneity(self) -> HypothesisTest:
        """Test that the rows differ by no more than chance and the covariates explain."""
        return self._fit.homogeneity()

    @options.strict_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1. A variance gets the interval that the summary names."""
        significance = options.significance(alpha)
        limits = self._kept.limits if self._kept and significance == 0.05 else self._fit.limits(significance)
        return pd.DataFrame(limits, self._fit.names, copy=True)

    @options.strict_keywords
    def bootstrap(
        self, n_boot: int = 1000, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> BootstrapResults:
        """Draw ``n_boot`` data sets from the fitted model and fit each in the same way.

        A seed in ``rng`` gives the same numbers whatever ``n_jobs`` or joblib back end is used.
        """
        return bootstrap(self._fit, n_boot, rng, n_jobs, progress)

    @abstractmethod
    def _sections(self, significance: float) -> Sections:
        """What this model says in its summary."""

    @options.strict_keywords
    def summary(self, *, alpha: float = 0.05, title: str | None = None, transform: Transform | None = None) -> Summary:
        """The fit as text, HTML or LaTeX.

        Risks, proportions, and effects with a ``measure`` are also shown on their natural scale.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        title : str, optional
            A title in the place of the model's.
        transform : callable, optional
            Adds a table of the pooled value on another scale; with moderators, at their mean. For example,
            ``lambda x: 1 - np.exp(x)`` turns log risk ratios into efficacies. It takes the place of the model's own
            step to the natural scale, so one that repeats that step changes no number.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in Jupyter.
        """
        significance = options.significance(alpha)
        if self._kept and significance == 0.05:
            summary = from_dict(self._kept.summary, title)
        else:
            summary = summarize(self._fit, title or self._title, self._sections(significance))
            summary = with_natural_scale(summary, self._fit, significance)
        return summary if transform is None else with_transformed(summary, self._fit, transform, significance)

    def remove_data(self) -> None:
        """Drop every row of data from this result; the model and its other results keep theirs.

        Estimates, tests of coefficients, predictions for new data and the default summary still work.
        """
        if not self._kept:
            numbers = {name: getattr(self, name) for name in self._kept_numbers if hasattr(self, name)}
            self._kept = Kept(numbers, self._fit.limits(0.05), asdict(self.summary()))
            self._fit = self._fit.without_data()
            self.model = model_for(model_around(type(self.model), self._fit.family), self._fit.names)

    def initialize(self, model: Model, params: object, **kwargs: object) -> None:
        """Not offered: statsmodels' constructor uses it."""
        raise ValueError("Results cannot be given other parameters; model.loglike and model.predict take any.")

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_packed(self),)

    def __copy__(self) -> Self:
        return type(self)(self.model, self._fit, self._kept)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the model and the fit never change

    @options.strict_keywords
    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save to a path or a binary file, in a versioned format that later releases open.

        With ``remove_data`` the file holds no rows, and this result keeps its own. A failure leaves an
        earlier file whole.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        files.write(fname, _packed(saved))

    @classmethod
    def load(cls, fname: files.File) -> "Results":
        """Open a saved result; the same as `smrhet.load`."""
        return load(fname)


def fit_of(results: Results) -> Fit:
    """The record behind a result, for the functions that take several results."""
    return results._fit


def _packed(results: Results) -> bytes:
    return archive.pack(records.write_results(kind_of(results).name, results._fit, results._kept))


def results_of(model: Model, fit: Fit) -> Any:
    """What ``model.fit`` returns."""
    fit.announce()
    return kind_of(model).results(model, fit)


def restore(content: bytes) -> Any:
    """Results from their saved form. Pickles refer to this function by name, so it must stay here."""
    with archive.explaining_damage():
        saved, version = archive.unpack(content)
        state = migrations.current_results(saved, version)
        if state["model"] not in KINDS:
            raise archive.NewerFileError(f"This release has no model {state['model']!r}. Upgrade smrhet to open it.")
        kind = KINDS[state["model"]]
        fit, kept = records.read_results(state, kind.family, kind.fit)
        if kept:
            from_dict(kept.summary, None).as_text()
        elif version == 1:
            fit = fit.corrected()
    return kind.results(model_around(kind.model, fit.family), fit, kept)


def load(fname: files.File) -> Any:
    """Open a result written by ``results.save``.

    Opening runs no code from the file. Predicting from a formula does, as formulas are Python: predict only
    from files you trust.
    """
    return restore(files.read(fname))
