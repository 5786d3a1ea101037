"""The base of all results: likelihood, intervals, the summary, the bootstrap and storage."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from ..inference.bootstrap import BootstrapResults, bootstrap
from ..inference.fit import Fit, information_criterion
from ..inference.hypothesis import HypothesisTest
from ..report import paragraph
from ..report.paragraph import Account, Report
from ..report.phrases import series
from ..report.scale import Transform
from ..report.sections import Sections, all_notes, summarize
from ..report.summary import Summary, from_dict
from ..report.transformed import with_natural_scale, with_transformed
from ..report.units import Units, of_independent_rows
from ..storage import archive, files, migrations, records
from ..storage.records import Kept
from ..support import options
from ..support.parallel import Seed
from .coefficients import CoefficientsMixin
from .kinds import KINDS, kind_of
from .model import Model, model_around, model_for

FitT = TypeVar("FitT", bound=Fit)

_KEPT_SIGNIFICANCE = 0.05
"""The intervals and the summary at this level are computed before the data are removed."""


class Results(CoefficientsMixin, LikelihoodModelResults, ABC, Generic[FitT]):
    """What every fit offers.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    method : str
        The keyword of the estimator.
    converged : bool
        False if an iteration limit was reached.
    """

    _fit: FitT
    _title: ClassVar[str]
    _units: ClassVar[str] = "observations"
    """What `report` calls the rows."""
    _kept_numbers: ClassVar[tuple[str, ...]] = ("llf",)
    """Cached members that need the data, and so are computed before the data are removed."""

    def __init__(self, model: Model, fit: FitT, kept: Kept | None = None) -> None:
        self.model = model_for(model, fit.names)
        self._fit = fit
        self._kept = kept
        self.method = fit.method
        self.converged = fit.converged
        if kept:
            # A cached property looks in the instance's dictionary first.
            self.__dict__.update({name: kept.numbers[name] for name in self._kept_numbers if name in kept.numbers})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.method!r}, {self.nobs} rows; see .summary()>"

    if not TYPE_CHECKING:  # a type checker would take every name for a member

        def __getattr__(self, name: str) -> object:
            """Say which models have a member that this one lacks."""
            owners = [kind.name for kind in KINDS.values() if hasattr(kind.results, name)]
            # Python also comes here when a property has raised an AttributeError, and has dropped that error. The
            # ordinary look-up raises it again.
            if name in dir(type(self)) or name.startswith("_") or not owners:
                return object.__getattribute__(self, name)
            raise AttributeError(
                f"{type(self).__name__!r} object has no attribute {name!r}. The results of {series(sorted(owners))} "
                "have it."
            )

    @property
    def nobs(self) -> int:
        """The number of rows that carry information."""
        return self._fit.rows.nobs

    @property
    def k_constant(self) -> int:
        """1 if the model has an intercept, or columns that add up to one; otherwise 0."""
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
        """Akaike's information criterion, ``-2 llf + 2 n_params``."""
        return information_criterion("aic", self.llf, self.n_params, self.nobs)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ``-2 llf + log(nobs) n_params``."""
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
        """Test that the rows differ by no more than chance and the covariates explain.

        Returns
        -------
        HypothesisTest
            Cochran's Q for effects and for the Mantel-Haenszel and Peto fits of tables; otherwise Pearson's chi-square.
            With few rows it has little power, so a large p-value does not show that the rows are alike.
            Counts with ``suppressed=`` get the likelihood-ratio test of a variance of 0.
        """
        return self._fit.homogeneity()

    @options.strict_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            One row for each of ``params``, with the lower limit in column 0 and the upper in column 1, as in
            statsmodels. The line "Intervals" of `summary` says how each is found.
        """
        significance = options.significance(alpha)
        if self._kept and significance == _KEPT_SIGNIFICANCE:
            limits = self._kept.limits
        else:
            limits = self._fit.limits(significance)
        return pd.DataFrame(limits, self._fit.names, copy=True)

    @options.strict_keywords
    def bootstrap(
        self, n_boot: int = 1000, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> BootstrapResults:
        """Draw data sets from the fitted model, and fit each in the same way: a parametric bootstrap.

        Parameters
        ----------
        n_boot : int, default 1000
            The number of data sets.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the result reproducible.
        n_jobs : int, optional
            The number of processes, as in joblib. The result does not depend on it.
        progress : bool, default True
            Whether a long computation shows a progress bar.

        Returns
        -------
        BootstrapResults
            The estimates of each data set, with their standard errors and percentile intervals. With few rows those
            intervals cover too little.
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
        if self._kept and significance == _KEPT_SIGNIFICANCE:
            summary = from_dict(self._kept.summary, title)
        else:
            own = self._sections(significance)
            summary = summarize(self._fit, title or own.title or self._title, own)
            summary = with_natural_scale(summary, self._fit, significance)
        return summary if transform is None else with_transformed(summary, self._fit, transform, significance)

    def _read_units(self, word: str) -> Units:
        """What the rows and their groups are called. A model whose rows depend on each other overrides this."""
        return of_independent_rows(self._fit, word)

    def _account(self, units: Units, significance: float) -> Account:
        """What this model says in its report. A model overrides this to name its estimator and its heterogeneity."""
        model = f"We fitted the model '{self._title}'{paragraph.moderator_clause(self._fit)} (method {self.method!r})."
        return Account([model], [], [], "overall")

    @options.strict_keywords
    def report(self, *, alpha: float = 0.05, units: str | None = None, transform: Transform | None = None) -> Report:
        """The paragraphs of methods and results that describe this fit in a paper, with their references.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        units : str, optional
            What was studied, in the plural, such as ``"trials"`` or ``"counties"``. Where a study or an area has
            several rows, name either those groups or the rows, such as ``"effect sizes"`` or ``"county-years"``. By
            default they are studies, effects, areas or samples, as suits the model.
        transform : callable, optional
            Gives the overall value and its prediction interval on another scale, as in `summary`.

        Returns
        -------
        Report
            It prints as text, and shows as HTML in Jupyter. ``methods`` names the model, the estimator, the kind of
            each interval, any priors and the version. ``results`` has the number of rows, the estimates on their
            natural scale (for a factor, at each level), the heterogeneity and the prediction interval. ``references``
            has the sources, and ``notes`` the warnings that you should act on before you publish.

        Notes
        -----
        The text is a draft: it knows the model, and nothing of your question or of how the data were collected. The
        version is the one that is running, which for a loaded result may not be the one that fitted it.

        Examples
        --------
        >>> from smrhet import RandomEffectsMeta, datasets
        >>> studies = datasets.load_expectancy()
        >>> report = RandomEffectsMeta(studies.yi, variance=studies.vi).fit().report(units="experiments")
        >>> report.results.split(". ")[1]
        'The pooled effect was 0.084 (95% CI -0.018 to 0.18; p = 0.105)'
        """
        significance = options.significance(alpha)
        if self._kept:
            raise options.UnavailableError("report() needs the data: call it before remove_data().")
        if units is not None and not (isinstance(units, str) and units.strip()):
            raise ValueError(f"units must say what the rows are, such as 'trials'; got {units!r}.")
        words = self._read_units(units or self._units)
        notes = all_notes(self._fit, self._sections(significance))
        return paragraph.write(self._fit, self._account(words, significance), notes, words, transform, significance)

    def remove_data(self) -> None:
        """Drop every row of data from this result; the model and its other results keep theirs.

        Estimates, tests of coefficients, predictions for new data and the default summary still work. Use this before
        you share a result whose rows are confidential.
        """
        if not self._kept:
            numbers = {name: getattr(self, name) for name in self._kept_numbers if hasattr(self, name)}
            self._kept = Kept(numbers, self._fit.limits(_KEPT_SIGNIFICANCE), asdict(self.summary()))
            self._fit = self._fit.without_data()
            self.model = model_for(model_around(type(self.model), self._fit.family), self._fit.names)

    def initialize(self, model: Model, params: object, **kwargs: object) -> None:
        """Raise an error: results cannot be given other parameters, though statsmodels' results can.

        Parameters
        ----------
        model : Model
            Not used.
        params : array_like
            Not used.
        **kwargs
            Not used.
        """
        raise ValueError("Results cannot be given other parameters; model.loglike and model.predict take any.")

    def __reduce__(self) -> tuple[object, ...]:
        return restore, (_packed(self),)

    def __copy__(self) -> Self:
        return type(self)(self.model, self._fit, self._kept)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return copy.copy(self)  # the model and the fit never change

    @options.strict_keywords
    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save the result in a versioned format that later releases open. A failure leaves an earlier file whole.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write.
        remove_data : bool, default False
            If True the file holds no rows, as after `remove_data`. This result keeps its own.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        files.write(fname, _packed(saved))

    @classmethod
    def load(cls, fname: files.File) -> Results:
        """Open a saved result; the same as `smrhet.load`.

        Parameters
        ----------
        fname : str, path or binary file
            What ``results.save`` wrote, with this release or an earlier one.

        Returns
        -------
        Results
            Of the same class as the result that was saved.
        """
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
            from_dict(kept.summary, None).as_text()  # a damaged summary must fail here, where it is explained
        elif version == 1:
            fit = fit.corrected()
    return kind.results(model_around(kind.model, fit.family), fit, kept)


def load(fname: files.File) -> Any:
    """Open a result that was written by ``results.save``.

    Parameters
    ----------
    fname : str, path or binary file
        What ``results.save`` wrote, with this release or an earlier one.

    Returns
    -------
    Results
        Of the same class as the result that was saved.

    Notes
    -----
    Opening runs no code from the file. Predicting from a formula does, as formulas are Python: call ``predict``,
    ``get_prediction`` and ``marginal_means`` only on files that you trust.
    """
    return restore(files.read(fname))
