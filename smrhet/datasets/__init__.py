"""Published data sets. Each call returns a new frame, whose ``attrs["credit"]`` names its source."""

from __future__ import annotations

import json
from importlib import resources
from typing import TYPE_CHECKING

import pandas as pd

from ..support.extras import require

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

__all__ = [
    "load_bcg",
    "load_berlin_hepatitis",
    "load_brain_stimulation",
    "load_catheter_infections",
    "load_diabetes",
    "load_expectancy",
    "load_influenza",
    "load_influenza_neighbours",
    "load_montana_smelter",
    "load_nc_counties",
    "load_nc_sids",
    "load_nicotine",
    "load_periodontal",
    "load_school_calendars",
    "load_scotland",
    "load_scotland_neighbours",
    "load_smoking_cessation",
    "load_stroke",
]

_INFLUENZA = "Robert Koch Institute; Paul and Held (2011), as tabulated in the R package surveillance"
_NORTH_CAROLINA = "Cressie (1993), as tabulated in the R package spData (CC0)"
_SCOTLAND = "Kemp et al. (1985) and Clayton and Kaldor (1987), as tabulated in the R package SpatialEpi"


def _read(name: str, index: str | None, credit: str) -> pd.DataFrame:
    """Read one of the package's CSV files, with the column ``index`` as its index."""
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file, index_col=index)
    frame.attrs["credit"] = credit
    return frame


def load_berlin_hepatitis() -> pd.DataFrame:
    """Hepatitis B in the 23 districts of Berlin, 1995.

    Source: Berlin Census Bureau; Böhning et al. (2004), Table 1.

    Returns
    -------
    pandas.DataFrame
        One row a district, indexed by its number, ``area``.

        - ``observed``: the number of cases.
        - ``expected``: the number of cases expected.
    """
    return _read("berlin_hepatitis", "area", "Berlin Census Bureau; Böhning et al. (2004), Table 1")


def load_catheter_infections() -> pd.DataFrame:
    """Bloodstream infections in 18 trials of catheters with and without an anti-infective coating.

    Source: Niel-Weise et al. (2007), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row a trial, indexed by ``study``. Events are few, and some arms have none.

        - ``events1``, ``n1``: the infections and the size of the group with coated catheters.
        - ``events0``, ``n0``: the same with standard catheters.
        - ``year``: the year of publication.
    """
    return _read("catheter_infections", "study", "Niel-Weise et al. (2007), as tabulated in the R package metadat")


def load_montana_smelter() -> pd.DataFrame:
    """Deaths from respiratory cancer among Montana smelter workers, by their exposure to arsenic.

    Source: Breslow and Day (1987), Table 3.14; Sato (1992), Table 2.

    Returns
    -------
    pandas.DataFrame
        Two rows for each of 13 strata.

        - ``age``, ``period``: the age band and the calendar period, which together define a stratum.
        - ``high_arsenic``: 1 for high exposure, and otherwise 0.
        - ``deaths``, ``person_years``: the deaths, and the time at risk.
        - ``collapsed_stratum``: Sato's grouping of the strata into three.
    """
    return _read("montana_smelter", None, "Breslow and Day (1987), Table 3.14; Sato (1992), Table 2")


def load_bcg() -> pd.DataFrame:
    """Thirteen trials of the BCG vaccine against tuberculosis.

    Source: Colditz et al. (1994), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row a trial, indexed by ``study``.

        - ``year``: the year of publication.
        - ``vaccine_cases``, ``vaccine_n``: the cases of tuberculosis among the vaccinated, and their number.
        - ``control_cases``, ``control_n``: the same among the controls.
        - ``latitude``: the distance of the trial's site from the equator, in degrees.
        - ``allocation``: how people were allocated: ``"random"``, ``"alternate"`` or ``"systematic"``.
    """
    return _read("bcg", "study", "Colditz et al. (1994), as tabulated in the R package metadat")


def load_smoking_cessation() -> pd.DataFrame:
    """A network of 24 trials of counselling to stop smoking.

    Source: Hasselblad (1998), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row an arm. Two trials have three arms.

        - ``study``, ``id``: the trial's name and its number.
        - ``treatment``: ``"no_contact"``, ``"self_help"``, individual counselling (``"ind_counseling"``) or group
          counselling (``"grp_counseling"``).
        - ``events``, ``n``: the people who stopped smoking, and the size of the arm.
    """
    return _read("smoking_cessation", None, "Hasselblad (1998), as tabulated in the R package metadat")


def load_diabetes() -> pd.DataFrame:
    """A network of 26 trials of nine drugs and placebo in type 2 diabetes.

    Source: Senn et al. (2013), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row an arm. One trial has three arms.

        - ``study``, ``treatment``: the trial, and the arm's drug or ``"placebo"``.
        - ``mean``, ``sd``: the mean and the standard deviation of HbA1c or of its change, in percent. Lower is better.
        - ``n``: the size of the arm.
    """
    return _read("diabetes", None, "Senn et al. (2013), as tabulated in the R package metadat")


def load_brain_stimulation() -> pd.DataFrame:
    """Motor function after deep-brain stimulation for Parkinson's disease, at up to four times in 46 studies.

    Source: Ishak et al. (2007), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row for each study and time.

        - ``study``: the study.
        - ``time``: 1, 2 and 3 for 3, 6 and 12 months, and 4 for a longer follow-up.
        - ``yi``, ``vi``: the mean difference in the motor score of the UPDRS, and its sampling variance. A negative
          difference is an improvement.
    """
    return _read("brain_stimulation", None, "Ishak et al. (2007), as tabulated in the R package metadat")


def load_nicotine() -> pd.DataFrame:
    """Nicotine replacement for quitting smoking: 136 comparisons with a control group.

    Source: Hartmann-Boyce et al. (2018), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row a comparison, indexed by ``study``. A study with several comparisons has the product in its labels, so
        that the index is unique.

        - ``nrt_quit``, ``nrt_n``: the people who quit with nicotine replacement, and the size of that group.
        - ``control_quit``, ``control_n``: the same among the controls.
        - ``product``: the kind of replacement, such as ``"gum"`` or ``"patch"``.
    """
    frame = _read("nicotine", "study", "Hartmann-Boyce et al. (2018), as tabulated in the R package metadat")
    repeated = frame.index.duplicated(keep=False)
    labels = frame.index.where(~repeated, frame.index + ", " + frame["product"].to_numpy())
    return frame.set_axis(labels.rename("study"))


def load_expectancy() -> pd.DataFrame:
    """Nineteen experiments on the effect of teachers' expectations on their pupils' IQ.

    Source: Raudenbush (1984), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row an experiment.

        - ``yi``, ``vi``: the standardised mean difference, and its sampling variance.
        - ``weeks``: how long the teachers had known the pupils before the experiment.
        - ``setting``: whether the pupils were tested in a group or individually.
    """
    return _read("expectancy", None, "Raudenbush (1984), as tabulated in the R package metadat")


def load_stroke() -> pd.DataFrame:
    """The length of stay in hospital, in 9 trials of specialist against routine care after a stroke.

    Source: Normand (1999), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row a trial.

        - ``m1``, ``sd1``, ``n1``: the mean stay in days, its standard deviation, and the patients, in specialist care.
        - ``m2``, ``sd2``, ``n2``: the same in routine care.
    """
    return _read("stroke", None, "Normand (1999), as tabulated in the R package metadat")


def load_school_calendars() -> pd.DataFrame:
    """The effect of a modified school calendar on achievement, in 56 schools of 11 districts.

    Source: Cooper et al. (2003) and Konstantopoulos (2011), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row a school.

        - ``district``, ``school``: the district's code, and the school's number within it.
        - ``year``: the year of the study.
        - ``yi``, ``vi``: the standardised mean difference, and its sampling variance.
    """
    credit = "Cooper et al. (2003) and Konstantopoulos (2011), as tabulated in the R package metadat"
    return _read("school_calendars", None, credit)


def load_periodontal() -> pd.DataFrame:
    """Surgery against other treatment of periodontal disease: two outcomes in each of 5 trials.

    Source: Berkey et al. (1998), as tabulated in the R package metadat.

    Returns
    -------
    pandas.DataFrame
        One row an outcome of a trial.

        - ``trial``, ``year``: the trial, and its year of publication.
        - ``outcome``: ``"PD"`` for probing depth, or ``"AL"`` for attachment level.
        - ``yi``, ``vi``: the difference between the treatments in mm, and its sampling variance.
        - ``covariance``: the sampling covariance of the trial's two estimates.
    """
    return _read("periodontal", None, "Berkey et al. (1998), as tabulated in the R package metadat")


def load_scotland() -> pd.DataFrame:
    """Lip cancer in the 56 districts of Scotland, 1975-80.

    Source: Kemp et al. (1985) and Clayton and Kaldor (1987), as tabulated in the R package SpatialEpi.

    Returns
    -------
    pandas.DataFrame
        One row a district, indexed by ``district``. `load_scotland_neighbours` says which are neighbours.

        - ``observed``, ``expected``: the cases, and the number expected.
        - ``outdoor``: the share of workers in agriculture, fishing and forestry, from 0 to 1.
    """
    return _read("scotland", "district", _SCOTLAND)


def load_scotland_neighbours() -> pd.DataFrame:
    """The neighbours among the districts of `load_scotland`, with the islands tied to the mainland.

    Source: Clayton and Kaldor (1987), as tabulated in Morris's Stan case study.

    Returns
    -------
    pandas.DataFrame
        One row for each of the 132 pairs. Pass it as ``adjacency``.

        - ``area``, ``neighbour``: the names of the two districts.
    """
    return _read("scotland_neighbours", None, "Clayton and Kaldor (1987), as tabulated in Morris's Stan case study")


def load_influenza() -> pd.DataFrame:
    """Reported cases of influenza in the 140 districts of southern Germany, in each year from 2002 to 2008.

    Source: Robert Koch Institute; Paul and Held (2011), as tabulated in the R package surveillance.

    Returns
    -------
    pandas.DataFrame
        One row for each district and year. `load_influenza_neighbours` says which districts are neighbours.

        - ``district``, ``state``: the name of the district, and that of its state.
        - ``year``: the calendar year.
        - ``cases``, ``population``: the cases that were reported in that year, and the inhabitants.
    """
    return _read("influenza", None, _INFLUENZA)


def load_influenza_neighbours() -> pd.DataFrame:
    """The neighbours among the districts of `load_influenza`.

    Source: Robert Koch Institute; Paul and Held (2011), as tabulated in the R package surveillance.

    Returns
    -------
    pandas.DataFrame
        One row for each pair. Pass it as ``adjacency``.

        - ``district``, ``neighbour``: the names of the two districts.
    """
    return _read("influenza_neighbours", None, _INFLUENZA)


def load_nc_sids() -> pd.DataFrame:
    """Sudden infant deaths in the 100 counties of North Carolina, 1974-78.

    Source: Cressie (1993), as tabulated in the R package spData (CC0).

    Returns
    -------
    pandas.DataFrame
        One row a county, indexed by ``county``. `load_nc_counties` has their outlines.

        - ``deaths``: the sudden infant deaths.
        - ``births``, ``nonwhite_births``: all births, and those recorded as non-white.
    """
    return _read("nc_sids", "county", _NORTH_CAROLINA)


def load_nc_counties() -> GeoDataFrame:
    """The outlines of the counties of `load_nc_sids`.

    Source: Cressie (1993), as tabulated in the R package spData (CC0).

    Returns
    -------
    geopandas.GeoDataFrame
        One row a county, indexed by ``county``. It needs geopandas, which the extra ``smrhet[maps]`` installs.

        - ``geometry``: the outline, in longitude and latitude.
    """
    features = json.loads((resources.files(__name__) / "nc_counties.geojson").read_bytes())
    shapes = require("geopandas", "maps").GeoDataFrame.from_features(features, crs="EPSG:4267").set_index("county")
    shapes.attrs["credit"] = _NORTH_CAROLINA
    return shapes
