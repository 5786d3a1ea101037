"""The map of results whose rows are areas."""

from collections.abc import Sequence
from typing import Literal, cast

from ...data.areas import Geometry
from ...families.counts import Counts
from ...inference.fit import Fit
from ...report import risk_map
from ...report.drawing.style import Axes, Figure
from ...support import options


class MapMixin:
    _fit: Fit

    def _map_classes(self) -> dict[str, risk_map.Classes]:
        return {}

    @options.strict_keywords
    def plot_map(
        self,
        geometry: Geometry,
        *,
        on: str | tuple[str, str] | None = None,
        show: Literal["ratios", "raw", "smoothed", "prob_above"] = "ratios",
        threshold: float | None = None,
        classes: str | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Raw and smoothed risks on one colour scale that diverges at 1; or probabilities, or classes.

        Data that are indexed by area and year get a panel a year.

        Parameters
        ----------
        geometry
            A GeoDataFrame or GeoSeries.
        on
            The column of area codes in both, or a pair: the data's column and the geometry's. By default the data's
            index is joined to a column of the same name, or else to the geometry's index.
        show
            ``"ratios"`` is ``"raw"`` beside ``"smoothed"``, on the colour scale of the smoothed risks; with years, or
            one ``ax``, it is those alone. ``"prob_above"`` is the column of ``posterior(threshold=...)``.
        threshold
            The risk for ``"prob_above"``, in the units of ``posterior()``. By default, ``reference``.
        classes
            ``"quintile"`` or ``"significance"`` of the raw ratios, as in `smr`; for a mixture, ``"component"``.
        reference
            The risk that counts as 1. By default 1; but the overall risk if that is outside 1/4 to 4, as it is
            when ``expected`` is a population.
        ax
            One for each panel.
        """
        look = risk_map.MapOptions(
            geometry=geometry,
            on=on,
            show=show,
            threshold=threshold,
            classes=classes,
            reference=reference,
            significance=options.significance(alpha),
            ax=ax,
        )
        return risk_map.plot(self._fit, cast(Counts, self._fit.family), look, self._map_classes())
