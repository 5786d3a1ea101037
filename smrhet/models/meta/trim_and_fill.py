"""A meta-analysis with the studies that trim-and-fill adds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ...data.rows import Origin, Table
from ...inference import outliers
from ...inference.small_studies import Missing
from ...report import funnel_plot, sections
from ...report.drawing.style import Axes, Figure, label_text
from ...report.summary import Block, Summary
from ...report.transformed import natural_blocks
from ...support import options
from ...support.text import capitalized
from .fit import MetaFit

if TYPE_CHECKING:
    from .results import RandomEffectsMetaResults


def filled_fit(fit: MetaFit, missing: Missing) -> MetaFit:
    """The fit of the observed and the ``missing`` studies together, by the same method."""
    if not len(missing.mirrored):
        return fit
    rows = fit.rows
    k = rows.nobs + len(missing.mirrored)
    labels = [*map(label_text, rows.index), *(f"Filled {i + 1}" for i in range(len(missing.mirrored)))]
    variances = np.append(fit.family.known, fit.family.known[missing.mirrored])
    origin = Origin(pd.Index(labels, name=rows.index.name))
    table = Table(origin, np.append(rows.endog, missing.effects), np.ones((k, 1)), {"variance": variances})
    family = replace(fit.family, rows=replace(rows, stored=table, nobs=k))
    return MetaFit.estimate(family, fit.method, fit.variance if fit.variance_is_fixed else None, fit.cov_type)


def _refuse_trimmed(heterogeneity: object) -> None:
    if isinstance(heterogeneity, str):
        raise ValueError(
            f"After trim and fill, heterogeneity must be True or False; got {heterogeneity!r}. A trimmed variance "
            "would rest on studies that were never observed, so ask the original fit for it."
        )


@dataclass(frozen=True, repr=False)
class TrimAndFillResults:
    """A trim-and-fill analysis.

    Attributes
    ----------
    n_filled : int
        The number of studies added.
    side : str
        Where they were added: ``"left"`` or ``"right"``.
    results : RandomEffectsMetaResults
        The fit of all the studies. The filled ones come last.
    """

    n_filled: int
    side: str
    results: RandomEffectsMetaResults
    _observed: MetaFit
    _filled: MetaFit

    @property
    def filled(self) -> pd.DataFrame:
        """The ``effect`` and ``variance`` of each added study."""
        family = self._filled.family
        studies = pd.DataFrame({"effect": family.raw(), "variance": family.known}, family.labels)
        return studies.iloc[self._observed.rows.nobs :]

    @options.strict_keywords
    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The pooled effect before and after.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            It prints as text, and can be written as HTML, LaTeX or CSV.
        """
        significance = options.significance(alpha)
        fits = {"observed": self._observed, "with filled studies": self._filled}
        rows = ([name, f.params[0], f.se[0], *f.mean_limits(significance), f.variance] for name, f in fits.items())
        facts = [sections.estimator_fact(self._observed), ("Filled", f"{self.n_filled}, on the {self.side}")]
        note = (
            "This is a sensitivity analysis, not a corrected estimate. Its interval takes the filled studies as "
            "real, and is too narrow. Heterogeneity alone can make it fill studies where none are missing."
        )
        header = sections.interval_header(capitalized(self._observed.family.value_name), significance)
        estimates = np.array([[f.params[0], *f.mean_limits(significance)] for f in fits.values()])
        tables = [
            Block.of([*header, "tau2"], rows),
            *natural_blocks(self._observed, list(fits), estimates, significance),
        ]
        return Summary("Trim and fill", facts, tables, [note])

    @options.strict_keywords
    def outliers(
        self,
        *,
        reference: float | None = None,
        heterogeneity: bool = True,
        alpha: float | Sequence[float] = (0.05, 0.002),
    ) -> pd.DataFrame:
        """Which observed studies lie outside the limits of `plot_funnel`, about the fit with the filled studies.

        Parameters
        ----------
        reference : float, optional
            The true effect to hold the studies against, on the scale of the fit. By default, the pooled effect.
        heterogeneity : bool, default True
            Whether the limits allow for the fitted variance.
        alpha : float or sequence of float, default (0.05, 0.002)
            The two-sided significance level of each pair of limits.

        Returns
        -------
        pandas.DataFrame
            ``raw``, ``reference``, ``pvalue``, ``qvalue`` and ``flag``, as in `RandomEffectsMetaResults.outliers`.
        """
        _refuse_trimmed(heterogeneity)
        null_model = outliers.NullModel.of(self._filled, reference, heterogeneity, alpha)
        index = self._observed.rows.index
        return outliers.table(self._filled, null_model, len(index)).set_axis(index)

    @options.strict_keywords
    def plot_funnel(
        self,
        *,
        kind: Literal["studies", "control"] | None = None,
        contours: bool | Sequence[float] = False,
        names: int | None = None,
        reference: float | None = None,
        heterogeneity: bool | None = None,
        alpha: float | Sequence[float] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the funnel of `results`, with the filled studies hollow.

        Parameters
        ----------
        kind : {"studies", "control"}, optional
            The funnel of a systematic review, or a control chart with the limits of `outliers`. By default it is the
            first, unless ``reference``, ``heterogeneity`` or ``alpha`` is given.
        contours : bool or sequence of float, default False
            The levels at which to shade where a study would be significant on its own. True takes 0.1, 0.05 and 0.01.
        names : int, optional
            How many observed studies to name at most. By default a control chart names up to 20 of those outside its
            limits, and a funnel of studies names none.
        reference : float, optional
            The true effect to hold the studies against, on the scale of the fit. By default, the pooled effect.
        heterogeneity : bool, optional
            Whether the limits of a control chart allow for the fitted variance. By default they do.
        alpha : float or sequence of float, optional
            The two-sided significance level of each pair of limits: by default 0.05, and for a control chart 0.002 too.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.
        """
        _refuse_trimmed(heterogeneity)
        look = funnel_plot.FunnelOptions(contours, names, ax, self.n_filled)
        return funnel_plot.of_kind(self._filled, kind, reference, heterogeneity, alpha, look)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
