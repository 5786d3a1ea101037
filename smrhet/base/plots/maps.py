"""The map of results whose rows are areas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from ...data.areas import Geometry
from ...inference.fit import Fit
from ...report import risk_map
from ...report.drawing.style import Axes, Colormap, Figure
from ...support import options


class MapMixin:
    _fit: Fit

    def _map_classes(self) -> dict[str, risk_map.Classes]:
        """Offer the model's own values of the option ``classes``."""
        return {}

    @options.strict_keywords
    def plot_map(
        self,
        geometry: Geometry,
        *,
        on: str | tuple[str, str] | None = None,
        show: Literal["ratios", "raw", "smoothed", "prob_above"] = "ratios",
        threshold: float | None = None,
        classes: Literal["quintile", "significance", "component"] | None = None,
        reference: float | None = None,
        cmap: str | Colormap | Sequence[str] | None = None,
        cuts: int | Sequence[float] | None = None,
        alpha: float = 0.05,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Figure:
        """Map the raw and the smoothed risks or proportions, the probabilities of a raised risk, or classes.

        Data that are indexed by area and year get a panel for each year. A shape without a value is hatched, and one
        whose value comes from the model, as it has no count, is dotted. Shapes in degrees that lie on both sides of the
        180th meridian, as Alaska's do, are drawn next to each other.

        Parameters
        ----------
        geometry : geopandas.GeoDataFrame or geopandas.GeoSeries
            The outlines of the areas. They are drawn in their own projection, which their ``to_crs`` changes.
        on : str or tuple of str, optional
            The column of area codes in both the data and ``geometry``, or a pair: the data's column and the
            geometry's. By default the data's index is joined to a column of the same name, or else to the geometry's
            index.
        show : {"ratios", "raw", "smoothed", "prob_above"}, default "ratios"
            ``"raw"`` and ``"smoothed"`` are the columns ``raw`` and ``mean`` of `posterior`. ``"ratios"`` puts them
            side by side on the colour scale of the smoothed values; with years, or one ``ax``, it shows those alone.
            ``"prob_above"`` is the posterior probability of exceeding ``threshold``.
        threshold : float, optional
            The risk or proportion for ``"prob_above"``, in the units of `posterior`. By default it is ``reference``.
        classes : {"quintile", "significance", "component"}, optional
            Map classes instead: the quintiles of the raw values, their exact tests against ``reference``, or for a
            mixture each area's most probable component.
        reference : float, optional
            The value at the middle of the colour scale. By default it is 1; but it is the overall value if that is
            outside 1/4 to 4, or if ``expected`` has a name such as ``population``. For proportions the default is the
            overall proportion. The ticks of the colour bar are the risks, rates or proportions themselves.
        cmap : str, matplotlib.colors.Colormap or list of colours, optional
            A matplotlib colour map such as ``"PuOr_r"`` or ``"viridis"``, or your own colours from low to high. With
            classes, a list needs one colour for each. The default runs from blue through white to red.
        cuts : int or list of float, optional
            Cut-points between classes of colour. For risks and rates they are multiples of ``reference``, such as
            ``[0.8, 0.95, 1.05, 1.25]``; proportions and probabilities are cut at the values given. A value on a cut
            belongs to the class above. A whole number asks for that many classes of about equal size. By default risks
            have a continuous scale, and probabilities are cut at 0.05, 0.2, 0.8 and 0.95.
        alpha : float, default 0.05
            The significance level of the tests of ``classes="significance"``.
        ax : matplotlib.axes.Axes or list of them, optional
            The axes to draw on, one for each panel. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. Save it with its ``savefig`` method.

        Examples
        --------
        >>> from smrhet import PoissonHeterogeneity, datasets
        >>> sids = datasets.load_nc_sids()
        >>> res = PoissonHeterogeneity(sids["deaths"], expected=sids["births"]).fit()
        >>> figure = res.plot_map(datasets.load_nc_counties(), cuts=[0.67, 0.9, 1.1, 1.5], cmap="PuOr_r")
        """
        look = risk_map.MapOptions(
            geometry=geometry,
            on=on,
            show=options.choice("show", show, ("ratios", "raw", "smoothed", "prob_above")),
            threshold=threshold,
            classes=classes,
            reference=reference,
            cmap=cmap,
            cuts=cuts,
            significance=options.significance(alpha),
            ax=ax,
        )
        return risk_map.plot(self._fit, look, self._map_classes())
