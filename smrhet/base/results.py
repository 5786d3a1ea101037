"""The base of all results: likelihood, intervals, the summary, the bootstrap and storage."""

import copy
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..numerics.stacks import Array
from ..support import options
from ..support.parallel import Seed
from . import storage
from .bootstrap import BootstrapResults, Draw, Refit, replicate
from .coefficients import Coefficients, Fit
from .hypothesis import HypothesisTest, critical_value
from .model import BaseModel
from .summary import Block, Summary, format_level, format_pvalue

_KINDS: dict[str, type["BaseResults"]] = {}


def restore(content: bytes) -> "BaseResults":
    """Results from their saved form. Pickles refer to this function by name, so it must stay here."""
    state = storage.unpack(content)
    kind = _KINDS[state["kind"]]
    model = kind._model_class.__new__(kind._model_class)
    model.__setstate__(state["model"])
    results = kind(model, Fit(**state["fit"]))
    results._adopt(state["kept"])
    return results


class BaseResults(Coefficients):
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

    _model_class: ClassVar[type[BaseModel]]
    _title: ClassVar[str]
    _kept: ClassVar[tuple[str, ...]] = ("llf",)
    """Cached numbers that need the data, and so are computed before the data are removed."""

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit
        self.method, self.converged = fit.method, fit.converged
        self._intervals: dict[float, Array] = {}
        self._frozen: dict[str, Any] | None = None

    @classmethod
    def _belongs_to(cls, model_class: type[BaseModel]) -> None:
        """Register the pair under the model's name, which a saved file carries."""
        cls._model_class, _KINDS[model_class.__name__] = model_class, cls

    def _announced(self) -> Self:
        if not self.converged:
            options.warn(
                f"The {self.method!r} fit did not converge; its estimates are not reliable.", ConvergenceWarning
            )
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.method!r}, {self.nobs} rows; see .summary()>"

    @property
    def nobs(self) -> int:
        """The number of rows that carry information."""
        return self.model.nobs

    @property
    def k_constant(self) -> int:
        return self.model.k_constant

    @property
    def df_model(self) -> int:
        """The number of coefficients besides a constant."""
        return self._fit.n_coef - self.k_constant

    @property
    def df_resid(self) -> int:
        """The rows less the estimated coefficients."""
        return self.nobs - int(self._testable().sum())

    @property
    def n_params(self) -> int:
        """The number of estimated parameters."""
        return len(self._fit.params) - len(self._fit.fixed)

    @cached_property
    def llf(self) -> float:
        """The full log-likelihood at `params`, whatever the estimator."""
        return self.model.loglike(self._fit.params)

    @property
    def aic(self) -> float:
        """``-2 llf + 2 n_params``."""
        return -2 * self.llf + 2 * self.n_params

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) n_params``."""
        return -2 * self.llf + float(np.log(self.nobs)) * self.n_params

    def _by_row(self, values: Array, name: str | None = None) -> pd.Series:
        return pd.Series(values, self.model._table.index, name=name, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of the response."""
        return self._by_row(self.model.predict(self._fit.params))

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self.model._table.endog - self.fittedvalues

    def test_homogeneity(self) -> HypothesisTest:
        """Test that the rows differ by no more than chance and the covariates explain."""
        return self.model._homogeneity()

    def _wald_limits(self, level: float) -> Array:
        return self._fit.params[:, None] + critical_value(level, self._df) * self._se[:, None] * [-1, 1]

    def _limits(self, level: float) -> Array:
        """(P, 2) The default interval of each parameter."""
        raise NotImplementedError

    @staticmethod
    def _explain_gaps(limits: Any) -> None:
        if np.isnan(limits).any():
            options.warn("A confidence limit is too extreme to compute with these data, and is NaN.")

    @options.strict_keywords
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1. A variance gets the interval that the summary names."""
        level = options.level(alpha)
        if level not in self._intervals:
            self._intervals[level] = limits = self._limits(level)
            self._explain_gaps(limits[np.isfinite(self._se)])
        return pd.DataFrame(self._intervals[level], self._fit.names, copy=True)

    def _at_maximum(self) -> Self:
        """This fit if it maximises the likelihood; otherwise the refit that does, with the same things fixed."""
        return self if self._is_maximum else self._maximized()

    @property
    def _is_maximum(self) -> bool:
        return True

    def _maximized(self) -> Self:
        raise NotImplementedError

    def _drawer(self) -> Draw:
        raise NotImplementedError

    def _refitter(self) -> Refit:
        raise NotImplementedError

    @property
    def _refit_cost(self) -> int:
        return self.nobs * max(self._fit.n_coef, 1)

    def _bootstrap_names(self) -> list[str]:
        return self._fit.names

    @options.strict_keywords
    def bootstrap(
        self, n_boot: int = 1000, *, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> BootstrapResults:
        """Draw ``n_boot`` data sets from the fitted model and fit each in the same way.

        A seed in ``rng`` gives the same numbers whatever ``n_jobs`` or joblib back end is used.
        """
        out, good = replicate(self._drawer(), self._refitter(), n_boot, self._refit_cost, rng, n_jobs, progress)
        params = pd.DataFrame(out.pop("params"), columns=self._bootstrap_names())
        return BootstrapResults(params, pd.DataFrame(out).drop(columns="llf"), int(np.sum(~good)))

    def _describe(self, level: float) -> tuple[list[tuple[str, str]], list[Block], list[str]]:
        """The summary's facts on the method, its tables and its notes."""
        raise NotImplementedError

    @staticmethod
    def _interval_header(title: str, level: float) -> list[str]:
        return [title, "estimate", "std err", f"lower {format_level(level)}", f"upper {format_level(level)}"]

    def _coefficient_block(self, level: float, title: str = "Coefficients") -> Block:
        letter, header = "t" if self.use_t else "z", self._interval_header(title, level)
        statistics = ["-" if np.isnan(t) else f"{t:.3f}" if abs(t) < 1e4 else f"{t:.1e}" for t in self.tvalues]
        cells = self._fit.names, self._fit.params, self._se, statistics, map(format_pvalue, self.pvalues)
        rows = zip(*cells, *self.conf_int(level).to_numpy().T, strict=True)
        return Block.of([*header[:3], letter, f"P>|{letter}|", *header[3:]], list(rows)[: self._fit.n_coef])

    @options.strict_keywords
    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The fit as text, HTML or LaTeX, with intervals at level ``1 - alpha``."""
        level, spec = options.level(alpha), self.model._spec
        if self._frozen and level == 0.05:
            saved = copy.deepcopy(self._frozen["summary"])
            return Summary(
                title or saved["title"], saved["facts"], [Block(**b) for b in saved["tables"]], saved["notes"]
            )
        facts, tables, notes = self._describe(level)
        given = ", ".join(f"{name}: {source}" for name, source in spec.sources.items() if source not in (None, name))
        model = (spec.formula or spec.endog_name) + (f" ({given})" if given else "")
        rows = f"{self.nobs}" + (f" ({spec.n_dropped} dropped)" if spec.n_dropped else "")
        fit = f"{self.llf:.4f} with {self.n_params} parameter{'s' * (self.n_params != 1)}"
        facts = [
            ("Model", model),
            ("Rows", rows),
            *facts,
            ("Log-likelihood", fit),
            ("AIC, BIC", f"{self.aic:.4f}, {self.bic:.4f}"),
        ]
        if not self.converged:
            notes.insert(0, "The fit did not converge: these estimates are not reliable.")
        if spec.n_dropped:
            notes.append(
                f"{spec.n_dropped} row{' was' if spec.n_dropped == 1 else 's were'} dropped for missing values."
            )
        if not self._is_maximum:
            notes.append(
                "The log-likelihood, AIC and BIC are not at the maximum; compare() refits by maximum likelihood."
            )
        return Summary(title or self._title, facts, tables, notes)

    def _adopt(self, kept: dict[str, Any] | None) -> None:
        self._frozen = kept
        if kept:
            self.__dict__.update(kept["numbers"])
            self._intervals[0.05] = kept["limits"]

    def remove_data(self) -> None:
        """Drop every row of data from this result; the model and its other results keep theirs.

        Estimates, tests of coefficients, predictions for new data and the default summary still work.
        """
        if not self._frozen:
            numbers = {name: getattr(self, name) for name in self._kept if hasattr(self, name)}
            self._adopt({"numbers": numbers, "limits": self.conf_int().to_numpy(), "summary": asdict(self.summary())})
            self.model = self.model._around(self.model._spec, None)
            self._fit = copy.copy(self._fit)
            self._fit.options = {name: value for name, value in self._fit.options.items() if name != "weights"}

    def _pack(self) -> bytes:
        kind = self._model_class.__name__
        return storage.pack(
            {"kind": kind, "model": self.model.__getstate__(), "fit": vars(self._fit), "kept": self._frozen}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self._pack(),)

    def __copy__(self) -> Self:
        twin = type(self)(self.model, self._fit)
        twin._adopt(self._frozen)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the model and the fit never change

    @options.strict_keywords
    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Save to a path or a binary file, in a versioned format that later releases open.

        With ``remove_data`` the file holds no rows, and this result keeps its own. A failure leaves an
        earlier file whole.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        storage.write(fname, saved._pack())

    @classmethod
    def load(cls, fname: storage.File) -> "BaseResults":
        """Open a saved result; the same as `smrhet.load`."""
        return load(fname)


def load(fname: storage.File) -> Any:
    """Open a result written by ``results.save``.

    Opening runs no code from the file. Predicting from a formula does, as formulas are Python: predict only
    from files you trust.
    """
    return restore(storage.read(fname))
