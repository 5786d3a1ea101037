"""From a row for each arm of a study to a row for each pair of its arms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..data import columns as reading
from ..data import misnamed, treatments
from ..data.columns import Frame
from ..numerics.stacks import Array, quiet
from ..numerics.tables import two_by_two
from ..support import options
from ..support.text import named
from .events import Rule
from .of_counts import log_odds_ratio, log_risk_ratio, risk_difference
from .of_means import hedges_factor, log_ratio_of_means, mean_difference, standardized_mean_difference
from .of_rates import log_rate_ratio, rate_difference

_Function = Callable[..., pd.DataFrame]

_AMONG_PEOPLE = ("events", "n")
_IN_PERSON_TIME = ("events", "time")
_MEANS = ("mean", "sd", "n")
_ARGUMENTS: dict[_Function, tuple[str, ...]] = {
    log_odds_ratio: _AMONG_PEOPLE,
    log_risk_ratio: _AMONG_PEOPLE,
    risk_difference: _AMONG_PEOPLE,
    log_rate_ratio: _IN_PERSON_TIME,
    rate_difference: _IN_PERSON_TIME,
    mean_difference: _MEANS,
    standardized_mean_difference: _MEANS,
    log_ratio_of_means: _MEANS,
}
"""The effects of two groups, with what each takes for one group. The last of those is the group's size."""
_OWN_COLUMNS = ("study", "treatment", "versus", "effect", "variance")
_MOST_PAIRS = 10**6


class _Arms:
    """The checked arms, and their pairs.

    Attributes
    ----------
    study
        The code of each arm's study, in the order in which the studies first appear.
    first, second
        The positions of each pair's two arms.
    labels
        Each pair's study and treatments, by which an error names it.
    """

    def __init__(self, frame: pd.DataFrame, study: str, treatment: str) -> None:
        if not len(frame):
            raise ValueError("The data have no rows.")
        studies = reading.labels(reading.column(frame, study, "study"))
        given = reading.column(frame, treatment, "treatment")
        names, [codes] = treatments.encode([given])
        advice = "; fill it in for every arm"
        reading.reject(studies.isna(), f"study ({study!r}) has missing values{advice}", frame.index)
        reading.reject(codes < 0, f"treatment ({treatment!r}) has missing values{advice}", frame.index)
        self.study, first_codes = pd.factorize(studies.codes)
        study_labels = studies.categories[first_codes].infer_objects()
        _check_arms(self.study, codes, study_labels, names)

        arms = pd.DataFrame({"study": self.study, "arm": np.arange(len(frame))})
        both = arms.merge(arms, on="study", suffixes=("_first", "_second"))
        both = both[both["arm_first"] < both["arm_second"]].sort_values(["study", "arm_first", "arm_second"])
        self.first = both["arm_first"].to_numpy()
        self.second = both["arm_second"].to_numpy()

        # Numbers stay numbers, and categories keep their order, so that the treatments sort as the user's did.
        shown = given.array if pd.api.types.is_numeric_dtype(given) else np.array(names, object)[codes]
        if given.dtype == "category":
            shown = pd.Categorical.from_codes(codes, names)
        levels = [study_labels[self.study[self.first]], shown[self.first], shown[self.second]]
        self.labels = pd.MultiIndex.from_arrays(levels, names=_OWN_COLUMNS[:3])

    def sum_in_study(self, values: Array) -> Array:
        """Add up a value of the arms, and return each pair's study's sum. A missing value counts as 0."""
        return np.bincount(self.study, np.nan_to_num(values))[self.study[self.first]]

    def apply(self, function: _Function, values: list[Array], chosen: Array, **settings: object) -> Array:
        """Return the (2, chosen pairs) effects and variances."""
        labels = self.labels[chosen]
        arguments = [pd.Series(column[arm[chosen]], labels) for arm in (self.first, self.second) for column in values]
        return function(*arguments, **settings).to_numpy(copy=True).T


def _check_arms(study: Array, treatment: Array, studies: pd.Index, names: list[str]) -> None:
    """Require each study to have two or more arms, all with different treatments. The first two arguments are codes."""
    n_arms = np.bincount(study)
    if (n_arms == 1).any():
        raise ValueError(
            f"A study with only one arm compares nothing: {named(studies[n_arms == 1])}. Leave it out, or check that "
            "its label is spelled alike in all of its rows."
        )
    is_repeat = pd.Index(study * len(names) + treatment).duplicated()
    if is_repeat.any():
        raise ValueError(
            f"A study has the same treatment twice: {named(studies[np.unique(study[is_repeat])])}, such as "
            f"{names[treatment[is_repeat][0]]!r}. Merge the two arms into one, or give them different names, such as "
            "with their doses. If they are from separate trials, give those separate labels."
        )
    if (n_arms * (n_arms - 1) // 2).sum() > _MOST_PAIRS:
        raise ValueError(
            f"The arms give over {_MOST_PAIRS:,} pairs, which is the limit: study {studies[n_arms.argmax()]!r} has "
            f"{n_arms.max()} arms. Does study name the right column?"
        )


def _of_events(
    function: _Function, arms: _Arms, values: list[Array], correction: float, correct: Rule, drop_double_zero: bool
) -> Array:
    """Compute the effects of counts. All pairs of a study are corrected alike, or else they would not add up."""
    events, size = values
    is_seen = ~np.isnan(events) & (size > 0)
    cells = [events, size - events] if _ARGUMENTS[function] == _AMONG_PEOPLE else [events]
    n_zeros = np.array([arms.sum_in_study(is_seen & (cell == 0)) for cell in cells])
    is_dropped = (n_zeros == arms.sum_in_study(is_seen)).any(axis=0) & drop_double_zero

    # The rule sees a study as one table, whose least cell is 0 if that of any arm is.
    least_cell = np.where(n_zeros.any(axis=0) & ~is_dropped, 0.0, 1.0)
    [with_one_added] = two_by_two.corrected([least_cell], 1.0, options.choice("correct", correct, two_by_two.RULES))
    is_corrected = with_one_added > least_cell

    out = np.full((2, len(arms.first)), np.nan)
    for rule, chosen in ("all", is_corrected & ~is_dropped), ("none", ~is_corrected & ~is_dropped):
        if chosen.any():
            out[:, chosen] = arms.apply(function, values, chosen, correction=correction, correct=rule)
    return out


def _with_one_standard_deviation(arms: _Arms, values: list[Array]) -> Array:
    """Compute Hedges' g with the standard deviation that is pooled over all arms of the study."""
    mean, sd, n = values
    n = np.where(np.isnan(mean + sd) | (n == 0), np.nan, n)
    df = arms.sum_in_study(n - 1)
    pooled_variance = arms.sum_in_study((n - 1) * sd**2) / df
    g = hedges_factor(df) * (mean[arms.first] - mean[arms.second]) / np.sqrt(pooled_variance)
    variance = 1 / n[arms.first] + 1 / n[arms.second] + g**2 / (2 * arms.sum_in_study(n))
    return np.where(np.isnan(variance), np.nan, [g, variance])


def _study_columns(frame: pd.DataFrame, arms: _Arms, left_out: set[object]) -> pd.DataFrame:
    """Collect the columns that are constant in every study, with a row for each pair."""
    kept = []
    for position, name in enumerate(frame.columns):
        try:
            codes, _ = pd.factorize(frame.iloc[:, position])
        except TypeError:  # such as a column of lists
            continue
        if name not in left_out and np.array_equal(codes[arms.first], codes[arms.second]):
            kept.append(position)
    constant = frame.iloc[arms.first, kept].reset_index(drop=True)
    return constant.rename(columns={name: f"{name}_" for name in _OWN_COLUMNS})


def _check_function(function: object, given: tuple[str, ...]) -> tuple[str, ...]:
    """Return the arguments that ``function`` takes for one group, once they are known to be given."""
    wanted = next((arguments for known, arguments in _ARGUMENTS.items() if known is function), None)
    if wanted is None:
        choices = ", ".join(f"effects.{known.__name__}" for known in _ARGUMENTS)
        name = getattr(function, "__name__", function)
        raise ValueError(f"function must be an effect of two groups, and {name!r} is none. The choices are: {choices}.")
    if len(given) != len(wanted):
        raise ValueError(f"After the function, give the columns of one arm: {', '.join(wanted)}. Got {len(given)}.")
    return wanted


@options.strict_keywords
@quiet
def pairwise(
    function: Callable[..., pd.DataFrame],
    *columns: str,
    data: Frame,
    study: str,
    treatment: str,
    correction: float = 0.5,
    correct: Rule = "zero",
    drop_double_zero: bool = False,
) -> pd.DataFrame:
    """Turn a table with a row for each arm into one with a row for every pair of arms in a study.

    This is the table that `NetworkMeta` fits.

    Parameters
    ----------
    function : callable
        The effect of two groups: `log_odds_ratio`, `log_risk_ratio`, `risk_difference`, `log_rate_ratio`,
        `rate_difference`, `mean_difference`, `standardized_mean_difference` or `log_ratio_of_means`.
    *columns : str
        The columns that ``function`` takes for one group, in its order: the events and the number of people; the
        events and the person-time; or the mean, the standard deviation and the number of people.
    data : DataFrame
        The table of arms.
    study, treatment : str
        The columns that name each arm's study and its treatment.
    correction : float, default 0.5
        For counts: the number that is added to every cell of every arm, in the studies that ``correct`` picks.
    correct : {"zero", "all-if-zero", "all", "none"}, default "zero"
        Which studies are corrected: those that have a zero cell in any arm; all of them once any has a zero cell; all
        of them; or none.
    drop_double_zero : bool, default False
        Whether a study with no events in any arm gets missing effects. Among people, so does one with only events.

    Returns
    -------
    pandas.DataFrame
        One row for each pair. The pairs of an arm with a missing input have a missing effect.

        - ``study``, ``treatment``, ``versus``: the study and the two arms. The arm that comes first in ``data`` is the
          ``treatment``.
        - ``effect``, ``variance``: the effect of ``treatment`` against ``versus``, and its sampling variance.
        - The other columns that are constant within every study, for use as moderators. One that has any of the five
          names above gets an underscore after it.

    Raises
    ------
    ValueError
        If a study has only one arm, or has a treatment twice, or if an input is impossible.

    Notes
    -----
    The effects of a study must add up: A against B plus B against C is A against C. So a correction for zeros applies
    to the whole study. For the same reason, a standardised mean difference divides by the standard deviation that is
    pooled over all ``m`` arms of its study. With ``N`` people in them, Hedges' correction has ``N - m`` degrees of
    freedom, and the variance is ``1 / n1 + 1 / n0 + effect^2 / (2 N)``.

    Examples
    --------
    >>> arms = {"trial": [1, 1, 1], "drug": ["A", "B", "C"], "events": [10, 14, 20], "n": [50, 50, 50]}
    >>> pairwise(log_odds_ratio, "events", "n", data=arms, study="trial", treatment="drug").round(3)
       study treatment versus  effect  variance
    0      1         A      B  -0.442     0.224
    1      1         A      C  -0.981     0.208
    2      1         B      C  -0.539     0.183
    """
    wanted = _check_function(function, columns)
    frame = reading.as_frame(data)
    arms = _Arms(frame, study, treatment)
    given = dict(zip(wanted, columns, strict=True))
    _, values = reading.gather(frame, **given)
    misnamed.check_spreads(given, frame)

    if wanted != _MEANS:
        computed = _of_events(function, arms, values, correction, correct, bool(drop_double_zero))
    elif (correction, correct, drop_double_zero) != (0.5, "zero", False):
        raise ValueError("correction, correct and drop_double_zero are for counts of events, and not for means.")
    else:
        computed = arms.apply(function, values, np.ones(len(arms.first), bool))
        if function is standardized_mean_difference:  # the call above has checked the inputs
            computed = _with_one_standard_deviation(arms, values)

    effect, variance = computed
    pairs = arms.labels.to_frame(index=False).assign(effect=effect, variance=variance)
    used = {reading.find(frame, name) for name in (study, treatment, *columns) if isinstance(name, str)}
    return pd.concat([pairs, _study_columns(frame, arms, used)], axis=1)
