"""One replicate of each hard design of docs/trust.md: uneven rows, smooth covariates and large variances.

Each experiment takes a generator and a design, and returns what covered or rejected, by name. The size of a row is
its expected number of cases. An effect of that size has the sampling variance ``1 / size``, as a log risk would.
"""

import numpy as np
import pandas as pd
from experiments import holds, new_row_limits, noise
from scipy import special, stats
from spatial_cases import covariance, small_map, triangulated

import smrhet
from smrhet.base.results import fit_of
from smrhet.inference.integrated_errors import widening, with_integrated_errors

MODELS = ("Effects", "Gamma", "Log-normal", "Proportions", "Odds ratios", "Three levels")
BASE_RISK = 0.1
"""Of proportions, and in the control groups of tables."""
ROWS_IN_A_STUDY = 3
"""Of three levels."""
Z_95 = stats.norm.isf(0.025)


def sizes_of(rng, layout):
    """The expected cases of each row."""
    if layout == "One city":
        return np.append(5000.0, np.full(59, 4.0))
    if layout == "Three cities":
        return np.append(np.full(3, 2000.0), np.full(997, 1.0))
    if layout == "Every size":
        return np.geomspace(1, 3000, 12)
    count, cases = layout
    return cases * rng.uniform(0.25, 1.75, count)


def centre_of(model):
    """The true intercept."""
    return special.logit(BASE_RISK) if model == "Proportions" else 0.0


def deviations(rng, model, count, spread):
    """The true values less the intercept, on the scale of the linear predictor."""
    if model == "Gamma":
        return np.log(rng.gamma(spread**-2, spread**2, count))
    if model == "Three levels":  # half of the variance lies between studies
        study = np.arange(count) // ROWS_IN_A_STUDY
        between, within = rng.normal(0, spread / np.sqrt(2), (2, count))
        return between[study] + within
    return rng.normal(0, spread, count)


def true_values(model, deviation):
    """On the scale of ``posterior()``."""
    if model == "Proportions":
        return special.expit(centre_of(model) + deviation)
    return np.exp(deviation) if model in ("Gamma", "Log-normal") else deviation


def draw(rng, model, sizes, deviation):
    """Draw the data, and return a function that makes their model for a design matrix."""
    truth = true_values(model, deviation)
    people = np.ceil(sizes / BASE_RISK).astype(int)
    if model in ("Gamma", "Log-normal"):
        cases = rng.poisson(sizes * truth)
        model_class = smrhet.PoissonHeterogeneity if model == "Gamma" else smrhet.PoissonLogNormal
        return lambda x: model_class(cases, x, expected=sizes)
    if model == "Proportions":
        events = rng.binomial(people, truth)
        return lambda x: smrhet.BinomialHeterogeneity(events, x, trials=people)
    if model == "Odds ratios":
        treated = rng.binomial(people, special.expit(special.logit(BASE_RISK) + truth / 2))
        controls = rng.binomial(people, special.expit(special.logit(BASE_RISK) - truth / 2))
        return lambda x: smrhet.TableMeta(treated, x, n1=people, events0=controls, n0=people, measure="odds-ratio")
    effects = rng.normal(truth, sizes**-0.5)
    if model == "Effects":
        return lambda x: smrhet.RandomEffectsMeta(effects, x, variance=1 / sizes)

    def three_levels(x):
        data = pd.DataFrame({"y": effects, "v": 1 / sizes, "study": np.arange(len(sizes)) // ROWS_IN_A_STUDY})
        formula = "y ~ 1" if x is None else "y ~ x"
        if x is not None:
            data["x"] = x[:, 1]
        return smrhet.MultilevelMeta.from_formula(formula, data, variance="v", random="study/row")

    return three_levels


def covered(res, position, truth):
    """Whether each kind of 95% interval holds a coefficient. ``res`` has the usual errors.

    A reader who follows the note takes integrated errors where it appears, and the usual ones elsewhere.
    """
    fit = fit_of(res)
    has_note = widening(fit) is not None
    error = abs(fit.params[position] - truth)
    usual = error <= Z_95 * fit.se[position]
    integrated = error <= Z_95 * with_integrated_errors(fit, progress=False).se[position]
    return {"usual": usual, "integrated": integrated, "by the note": integrated if has_note else usual}, has_note


def of_the_mean(res, truth):
    found, has_note = covered(res, 0, truth)
    return {f"Covers: the mean, {kind}": hit for kind, hit in found.items()} | {"The note appears": has_note}


def of_a_null_slope(res):
    found, _ = covered(res, 1, 0)
    return {f"Rejects: a slope, {kind}": not hit for kind, hit in found.items()}


def coefficients(rng, model, layout, spread, covariate="noise"):
    """The mean, and in a second fit the slope of a covariate that has no effect."""
    sizes = sizes_of(rng, layout)
    with_design = draw(rng, model, sizes, deviations(rng, model, len(sizes), spread))
    x = noise(rng, len(sizes))
    if covariate == "size":  # as when cities are compared with the countryside
        x[:, 1] = np.log(sizes)
    return of_the_mean(with_design(None).fit(), centre_of(model)) | of_a_null_slope(with_design(x).fit())


def heavy_tails(rng, model, layout, spread):
    """True values from Student's t with 3 degrees of freedom, which none of the models assumes."""
    sizes = sizes_of(rng, layout)
    deviation = spread / np.sqrt(3) * rng.standard_t(3, len(sizes))
    with_design = draw(rng, model, sizes, deviation)
    x = noise(rng, len(sizes))
    return of_the_mean(with_design(None).fit(), centre_of(model)) | of_a_null_slope(with_design(x).fit())


def needless_note(rng, model, cases, spread):
    """Sixty rows of much the same size."""
    sizes = sizes_of(rng, (60, cases))
    with_design = draw(rng, model, sizes, deviations(rng, model, 60, spread))
    return of_the_mean(with_design(None).fit(), centre_of(model))


def large_variance(rng, model, count, spread):
    """The mean, the variance and a new row, where many rows have no events or nothing else."""
    sizes = sizes_of(rng, (count, 10.0))
    try:
        res = draw(rng, model, sizes, deviations(rng, model, count, spread))(None).fit()
    except ValueError:  # an infinite estimate, which the error names
        return {}
    risk = {"which": "risk"} if model in ("Gamma", "Log-normal") else {}
    new = true_values(model, deviations(rng, model, 400, spread))
    return of_the_mean(res, centre_of(model)) | {
        "Covers: a new row, integrated": holds(new_row_limits(res, method="integrated", **risk), new),
        "Covers: the variance, posterior_params": holds(res.posterior_params()[["lower", "upper"]].iloc[-1], spread**2),
    }


def of_the_draws(rng, res, truth, sizes, region):
    """A sum over the rows of a ``region``, the differences of pairs of rows, and the ranks."""
    draws = res.sample_posterior(1000, rng=rng, progress=False).to_numpy()
    tails = [0.025, 0.975]
    sums = draws[:, region] @ sizes[region]
    differences = np.diff(draws, axis=1)
    ranks = res.ranks(n_draws=1000, rng=rng, progress=False)
    return {
        "Covers: a region's sum": holds(np.quantile(sums, tails), truth[region] @ sizes[region]),
        "Covers: a difference of two rows": holds(np.quantile(differences, tails, axis=0).T, np.diff(truth)),
        "Covers: a rank": holds(ranks[["lower", "upper"]], stats.rankdata(truth)),
    }


def whole_posterior(rng, model, layout, spread):
    """The region is a third of the rows, and is weighted by their sizes."""
    sizes = sizes_of(rng, layout)
    deviation = deviations(rng, model, len(sizes), spread)
    res = draw(rng, model, sizes, deviation)(None).fit()
    limits = res.posterior_params(progress=False)[["lower", "upper"]]
    variance = spread**2 / (len(limits) - 1)
    return {
        "Covers: the mean, posterior_params": holds(limits.iloc[0], centre_of(model)),
        "Covers: the variance, posterior_params": holds(limits.iloc[1:], variance),
    } | of_the_draws(rng, res, true_values(model, deviation), sizes, slice(-len(sizes) // 3, None))


def smooth_covariate(rng, covariate, share, cases=20.0, areas=100):
    """A covariate without an effect, which is a trend from west to east or a spatial field of its own."""
    points, pairs = triangulated(rng, areas)

    def field(tau2, field_share):
        cov = covariance(areas, pairs, "bym2", tau2, field_share)
        return rng.multivariate_normal(np.zeros(areas), cov, method="eigh")

    sizes = sizes_of(rng, (areas, cases))
    risk = np.exp(field(0.15, share))
    data = pd.DataFrame({"y": rng.poisson(sizes * risk), "e": sizes})
    data["x"] = points[:, 0] - 0.5 if covariate == "trend" else field(1, 1)
    model = smrhet.SpatialPoisson.from_formula("y ~ x", data, expected="e", adjacency=pairs)
    res = model.fit(cov_type="nonrobust", progress=False)
    without_map = smrhet.PoissonHeterogeneity.from_formula("y ~ x", data, expected="e").fit()
    return of_a_null_slope(res) | {"Rejects: a slope, without the map": without_map.pvalues.iloc[1] < 0.05}


def mapped_coefficients(rng, areas, cases, share, structure):
    """The maps of `experiments.mapped`, with both kinds of errors."""
    made = small_map(rng, areas, structure, 0.15, share, cases, broken=True)
    res = made.model().fit(cov_type="nonrobust", progress=False)
    slope, _ = covered(res, 1, 0.2)
    return of_the_mean(res, 0) | {f"Covers: a slope, {kind}": hit for kind, hit in slope.items()}


def mapped_posterior(rng, areas, cases, share):
    """The region is the western third of the map."""
    points, pairs = triangulated(rng, areas)
    cov = covariance(areas, pairs, "bym2", 0.15, share)
    risk = np.exp(rng.multivariate_normal(np.zeros(areas), cov, method="eigh"))
    sizes = sizes_of(rng, (areas, cases))
    res = smrhet.SpatialPoisson(rng.poisson(sizes * risk), expected=sizes, adjacency=pairs).fit(progress=False)
    limits = res.posterior_params(progress=False)[["lower", "upper"]]
    return {
        "Covers: the mean, posterior_params": holds(limits.iloc[0], 0),
        "Covers: the variance, posterior_params": holds(limits.iloc[1], 0.15),
    } | of_the_draws(rng, res, risk, sizes, points[:, 0] < 1 / 3)


def drawn_model(seed, model, layout, spread):
    """The model of one data set of this design, with an intercept alone."""
    rng = np.random.default_rng(seed)
    sizes = sizes_of(rng, layout)
    return draw(rng, model, sizes, deviations(rng, model, len(sizes), spread))(None)
