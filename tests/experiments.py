"""One replicate of each experiment on coverage and size, for the tests and for benchmarks/trust.py.

Each takes a generator and a design, and returns what covered or rejected, by name.
"""

import contextlib

import numpy as np
import pandas as pd
from scipy import special
from spatial_cases import small_map

import smrhet
from smrhet import (
    CommonRateDifference,
    PoissonHeterogeneity,
    PoissonMixture,
    RandomEffectsMeta,
    SmoothNPMixture,
    datasets,
    lr_test,
    smr,
)
from smrhet.base.results import fit_of

MIXTURES = {"effects": (SmoothNPMixture, RandomEffectsMeta), "counts": (PoissonMixture, PoissonHeterogeneity)}
MIXTURE_FITS = ("Chosen", "Discrete", "NPMLE")
SLOPE_DATA = ("BCG", "Berlin", "15 effects", "100 effects", "100 counts", "300 effects in groups")


def holds(limits, truth):
    lower, upper = np.asarray(limits, float).T
    return np.mean((lower <= truth) & (truth <= upper))


def rows_covered(res, truth, **options):
    return holds(res.posterior(**options)[["lower", "upper"]], truth)


def new_row_limits(res, **options):
    return res.get_prediction(**options).summary_frame()[["pi_lower", "pi_upper"]].iloc[0]


def says(res, words):
    return any(words in note for note in res.summary().notes)


def gamma(rng, cv, k):
    return rng.gamma(cv**-2, cv**2, k)


def draw_counts(rng, risk, cases=20.0):
    expected = cases * rng.uniform(0.25, 1.75, len(risk))
    return rng.poisson(expected * risk), {"expected": expected}


def draw_effects(rng, truth):
    variance = rng.uniform(0.01, 0.1, len(truth))
    return rng.normal(truth, variance**0.5), {"variance": variance}


def noise(rng, k, p=1):
    return np.column_stack([np.ones(k), rng.normal(size=(k, p))])


def risks(rng, k, cv, cases=20.0, p=0):
    x = noise(rng, k, p)
    truth = gamma(rng, cv, k) * np.exp(0.2 * x[:, 1:].sum(axis=1))
    y, known = draw_counts(rng, truth, cases)
    res = PoissonHeterogeneity(y, x, **known).fit()
    return {method: rows_covered(res, truth, method=method) for method in ("integrated", "plug-in")}


def effects(rng, k, tau):
    truth, new = rng.normal(0, tau, k), rng.normal(0, tau, 200)
    y, known = draw_effects(rng, truth)
    res = RandomEffectsMeta(y, **known).fit()
    return {
        **{f"Own effect: {m}": rows_covered(res, truth, method=m) for m in ("integrated", "plug-in")},
        **{f"New study: {m}": holds(new_row_limits(res, method=m), new) for m in ("integrated", "t", "plug-in")},
        "The summary warns": says(res, "prediction interval"),
    }


def population(rng, kind, k, shape):
    """True values, and data drawn from them."""
    side, spread = rng.choice([-1, 1], k), {"narrow": 0.15, "wide": 0.5, "two points": 1e-6, "two groups": 0.08}[shape]
    centre = 0.8 * side if shape.startswith("two") else np.zeros(k)
    truth = np.exp(centre) * gamma(rng, spread, k) if kind == "counts" else rng.normal(centre, spread)
    return truth, *(draw_counts if kind == "counts" else draw_effects)(rng, truth)


def mixture_rows(rng, kind, k, shape):
    truth, y, known = population(rng, kind, k, shape)
    mixture, single = (model(y, **known) for model in MIXTURES[kind])
    plain, out = single.fit().posterior(method="integrated"), {}
    for name, res in ("Chosen", mixture.fit()), ("NPMLE", mixture.fit_npmle()):
        table = res.posterior()
        out[name] = holds(table[["lower", "upper"]], truth)
        out[f"{name}: width"] = (table.upper - table.lower).mean() / (plain.upper - plain.lower).mean()
        out[f"{name}: plug-in"] = rows_covered(res, truth, method="plug-in")
    return out


def slope_data(rng, name):
    if name == "BCG":
        t = datasets.load_bcg()
        t = smrhet.effects.log_risk_ratio(t.vaccine_cases, t.vaccine_n, t.control_cases, t.control_n)
        return "effects", t.effect.to_numpy(), {"variance": t.variance.to_numpy()}
    if name == "Berlin":
        t = datasets.load_berlin_hepatitis()
        return "counts", t.observed.to_numpy(), {"expected": t.expected.to_numpy()}
    k, kind, *grouped = name.split()
    return kind, *population(rng, kind, int(k), "two points" if grouped else "wide")[1:]


def fit_mixture(model, how):
    fixed = {"alpha" if isinstance(model, PoissonMixture) else "tau2": 0}
    if how == "Discrete":
        return model.fit(n_components=3 if model.nobs < 200 else 2, **fixed)
    return model.fit() if how == "Chosen" else model.fit_npmle()


def noise_slope(rng, name, fits=MIXTURE_FITS):
    kind, y, known = slope_data(rng, name)
    x, out = noise(rng, len(y)), {}
    sloped, flat = MIXTURES[kind][0](y, x, **known), MIXTURES[kind][0](y, **known)
    for how in fits:
        res = fit_mixture(sloped, how)
        out[how] = res.pvalues.iloc[0] < 0.05
        if res.cov_type == "integrated" or how == "Discrete":  # the others may need a bootstrap
            out[f"{how}: lr_test"] = lr_test(fit_mixture(flat, how), res).pvalue < 0.05
        out[f"{how}: keeps the observed information"] = res.cov_type == "nonrobust"
    return out


def subgroups(rng, sizes, tau):
    y, known = draw_effects(rng, rng.normal(0, tau, sum(sizes)))
    model, groups = RandomEffectsMeta(y, **known), np.repeat(np.arange(len(sizes)), sizes)
    return {
        name + (", common tau2" if common else ""): res.subgroups(groups, common_tau2=common).test.pvalue < 0.05
        for name, res in (("Knapp-Hartung", model.fit(cov_type="knapp-hartung")), ("z", model.fit()))
        for common in (False, True)
    }


def audit_effects(rng, k, tau=0.3):
    y, known = draw_effects(rng, rng.normal(0, tau, k))
    plain, sloped, out = RandomEffectsMeta(y, **known), RandomEffectsMeta(y, noise(rng, k), **known), {}
    for cov_type in "nonrobust", "knapp-hartung", "knapp-hartung-truncated":
        res = plain.fit(cov_type=cov_type)
        out[f"Covers: the mean, {cov_type}"] = holds(res.conf_int().iloc[0], 0)
        out[f"Rejects: a moderator, {cov_type}"] = sloped.fit(cov_type=cov_type).test_moderators().pvalue < 0.05
        out[f"Rejects: Egger, {cov_type}"] = res.test_asymmetry().pvalue < 0.05
    res = plain.fit()
    for method in "q-profile", "profile", "wald", "bootstrap":
        out[f"Covers: tau2, {method}"] = holds(res.conf_int_tau2(method=method, n_boot=400, rng=rng), tau**2)
    out["Covers: the mean, bootstrap"] = holds(res.bootstrap(400, rng=rng).conf_int().iloc[0], 0)
    out["Rejects: a moderator, lr_test"] = lr_test(res, sloped.fit()).pvalue < 0.05
    out["Rejects: a moderator, lr_test with n_boot"] = lr_test(res, sloped.fit(), n_boot=199, rng=rng).pvalue <= 0.05
    y, known = draw_effects(rng, np.zeros(k))
    equal = RandomEffectsMeta(y, **known)
    out["Rejects: homogeneity, Q"] = equal.fit().test_homogeneity().pvalue < 0.05
    out["Rejects: homogeneity, lr_test"] = lr_test(equal.fit("fe"), equal.fit()).pvalue < 0.05
    return dict(sorted(out.items())) | {"The summary warns": says(res, "few studies")}


def audit_counts(rng, k, cases, cv=0.4):
    y, known = draw_counts(rng, gamma(rng, cv, k), cases)
    equal, equal_known = draw_counts(rng, np.ones(k), cases)
    if np.count_nonzero(y) < 2 or not equal.any():
        return {}
    plain, sloped, out = PoissonHeterogeneity(y, **known), PoissonHeterogeneity(y, noise(rng, k), **known), {}
    for name, options in ("ml", {}), ("pml", {"method": "pml"}), ("integrated", {"cov_type": "integrated"}):
        out[f"Covers: the mean risk, {name}"] = holds(plain.fit(**options).conf_int_mu(), 1)
        out[f"Rejects: a slope, {name}"] = sloped.fit(**options).pvalues.iloc[1] < 0.05
    res, null = plain.fit(), PoissonHeterogeneity(equal, **equal_known)
    out["Covers: alpha, profile"] = holds(res.conf_int().iloc[-1], cv**2)
    for method in "profile", "wald", "bootstrap":
        out[f"Covers: tau2, {method}"] = holds(res.conf_int_tau2(method=method, n_boot=200, rng=rng), cv**2)
    for method in "integrated", "plug-in":
        limits = new_row_limits(res, which="risk", method=method)
        out[f"Covers: a new area, {method}"] = holds(limits, gamma(rng, cv, 200))
    out["Covers: smr"] = holds(smr(equal, equal_known["expected"])[["lower", "upper"]], 1)
    out["Rejects: a slope, lr_test"] = lr_test(res, sloped.fit()).pvalue < 0.05
    out["Rejects: homogeneity, Pearson"] = null.fit().test_homogeneity().pvalue < 0.05
    out["Rejects: homogeneity, lr_test"] = lr_test(null.fit("homogeneous"), null.fit()).pvalue < 0.05
    return dict(sorted(out.items())) | {"The summary warns": says(res, "few areas")}


def audit_rates(rng, k, events, difference=0.5):
    rates = rng.uniform(0.5, 1.5, (k, 1)) + [0, difference]
    time = events * rng.uniform(0.5, 1.5, (k, 1)) * [0.6, 0.25]
    y = rng.poisson(rates * time).ravel()
    if not y.any():
        return {}
    model, out = CommonRateDifference(y, [0, 1] * k, time=time.ravel(), strata=np.arange(2 * k) // 2), {}
    for method in "mh", "ml", "wls", "wls0":
        out[f"Covers: {method}"] = holds(model.fit(method).conf_int().iloc[0], difference)
    res = model.fit()
    out["Covers: a cell's events"] = holds(res.get_prediction().conf_int(), (rates * time).ravel())
    out["Rejects: the true difference, z"] = res.t_test(([1], difference)).pvalue < 0.05
    out["Rejects: the true difference, lr_test"] = lr_test(model.fit(difference=difference), res).pvalue < 0.05
    out["Rejects: homogeneity, Pearson"] = res.test_homogeneity().pvalue < 0.05
    return out | {"The summary warns": says(res, "few events")}


def audit_mixture(rng, k, shape):
    _, y, known = population(rng, "effects", k, shape)
    new, res = population(rng, "effects", 200, shape)[0], SmoothNPMixture(y, **known).fit()
    grouped = shape == "two groups"
    out = {
        "Covers: the mean": holds(res.conf_int_mixing_mean(), 0),
        "Covers: the total variance": holds(
            res.conf_int_heterogeneity_variance(), 0.8**2 + 0.08**2 if grouped else 0.25
        ),
        **{f"Covers: a new study, {m}": holds(new_row_limits(res, method=m), new) for m in ("integrated", "plug-in")},
    }
    if grouped and res.n_components == 2:
        limits = res.conf_int()
        out["Covers: a location, if two are chosen"] = holds(limits.iloc[:2], np.array([-0.8, 0.8]))
        out["Covers: a proportion, if two are chosen"] = holds(limits.iloc[2], 0.5)
    return out | {"The summary warns": says(res, "as given")}


EXACT = ("Odds ratio", "Rate ratio", "Proportion", "Log-normal risk")


def group_sizes(rng, k, events):
    """(2, k) At a risk of 10%, they have about this many events."""
    sizes = 10 * events * rng.uniform(0.25, 1.75, k) * rng.uniform(0.8, 1.25, (2, k))
    return np.maximum(sizes.round(), 2).astype(int)


def exact_model(rng, name, linear, events, x=None):
    """Rows with about this many ``events`` in each group."""
    k = len(linear)
    n1, n0 = group_sizes(rng, k, events)
    if name == "Log-normal risk":
        return smrhet.PoissonLogNormal(rng.poisson(n1 / 10 * np.exp(linear)), x, expected=n1 / 10)
    if name == "Proportion":
        return smrhet.BinomialHeterogeneity(rng.binomial(n1, special.expit(linear)), x, trials=n1)
    base = rng.normal(-2.2, 0.4, k) + np.array([[0.5], [-0.5]]) * linear
    y1, y0 = (
        rng.binomial([n1, n0], special.expit(base)) if name == "Odds ratio" else rng.poisson([n1, n0] * np.exp(base))
    )
    return smrhet.TableMeta(y1, x, n1=n1, events0=y0, n0=n0, measure=name.lower().replace(" ", "-"))


def audit_exact(rng, name, k, events, tau=0.5):
    centre = -2.2 if name == "Proportion" else -0.4
    change = {"Proportion": special.expit, "Log-normal risk": np.exp}.get(name, np.asarray)
    linear, seed = rng.normal(centre, tau, k), rng.integers(2**32)
    try:
        plain, sloped = (
            exact_model(np.random.default_rng(seed), name, linear, events, x) for x in (None, noise(rng, k))
        )
        null = exact_model(rng, name, np.full(k, centre), events)
        res, with_slope, null_fit, out = plain.fit(), sloped.fit(), null.fit(), {}
    except ValueError:  # an infinite estimate, which the error names
        return {"No finite estimate": 1}
    for kind, label in ("nonrobust", "Wald"), ("integrated", "integrated"):
        out[f"Covers: the centre, {label}"] = holds(plain.fit(cov_type=kind).conf_int().iloc[0], centre)
        out[f"Rejects: a slope, {label}"] = sloped.fit(cov_type=kind).pvalues.iloc[1] < 0.05
    out["Covers: tau2, profile"] = holds(res.conf_int().iloc[-1], tau**2)
    out["Covers: a row's true value"] = rows_covered(res, change(linear))
    risk = {"which": "risk"} if name == "Log-normal risk" else {}
    for method in "integrated", "plug-in":
        limits = new_row_limits(res, method=method, **risk)
        out[f"Covers: a new row, {method}"] = holds(limits, change(rng.normal(centre, tau, 200)))
    out["Rejects: a slope, lr_test"] = lr_test(res, with_slope).pvalue < 0.05
    out["Rejects: homogeneity, Pearson"] = null_fit.test_homogeneity().pvalue < 0.05
    out["Rejects: homogeneity, lr_test"] = lr_test(null.fit("homogeneous"), null_fit).pvalue < 0.05
    return dict(sorted(out.items())) | {"No finite estimate": 0}


def audit_pooled(rng, k, events):
    """Risks of 7% and 10%."""
    n1, n0 = group_sizes(rng, k, events)
    table, out = {"n1": n1, "events0": rng.binomial(n0, 0.1), "n0": n0}, {}
    y, odds = rng.binomial(n1, 0.07), special.logit(0.07) - special.logit(0.1)
    truths = {"odds-ratio": odds, "risk-ratio": np.log(0.7), "rate-ratio": np.log(0.7), "risk-difference": -0.03}
    for measure, method in [(m, "mh") for m in truths] + [("odds-ratio", "peto"), ("odds-ratio", "homogeneous")]:
        with contextlib.suppress(ValueError):
            res = smrhet.TableMeta(y, **table, measure=measure).fit(method)
            out[f"Covers: {measure}, {method}"] = holds(res.conf_int().iloc[0], truths[measure])
            out[f"Rejects: homogeneity, {measure}, {method}"] = res.test_homogeneity().pvalue < 0.05
    return dict(sorted(out.items()))


def small_studies(rng, k, tau=0.3):
    y, known = draw_effects(rng, rng.normal(0, tau, k))
    res, sloped = (RandomEffectsMeta(y, x, **known).fit() for x in (None, noise(rng, k)))
    out = {
        "Rejects: the mean, permutation_test": res.permutation_test(200, rng=rng).pvalues.iloc[0] <= 0.05,
        "Rejects: a moderator, permutation_test": sloped.permutation_test(200, rng=rng).pvalues.iloc[1] <= 0.05,
    }
    with contextlib.suppress(ValueError):
        filled = res.trim_and_fill()
        out["Covers: the mean, trim_and_fill"] = holds(filled.results.conf_int().iloc[0], 0)
        out["Fills studies, though none is missing"] = filled.n_filled > 0
    return out


def studies_of_rows(rng, studies):
    study = np.repeat(np.arange(studies), np.append([3, 3], rng.integers(1, 7, studies - 2)))
    v, x = rng.uniform(0.02, 0.2, len(study)), rng.normal(size=(2, len(study)))
    return pd.DataFrame({"study": study, "v": v, "x": x[0], "z": x[1][study], "third": study % 3})


def three_levels(rng, studies, tau):
    data, out = studies_of_rows(rng, studies), {}
    own = rng.normal(0, tau, studies)
    truth = own[data.study] + rng.normal(0, 0.2, len(data))
    data["y"] = rng.normal(truth, data.v**0.5)
    plain, sloped, grouped = (
        smrhet.MultilevelMeta.from_formula(f"y ~ {rhs}", data, variance="v", random="study/row")
        for rhs in ("1", "z", "C(third)")
    )
    res, one_level = plain.fit(), RandomEffectsMeta.from_formula("y ~ 1", data, variance="v")
    for kind, label in ("nonrobust", "Wald"), ("cluster", "cluster"):
        out[f"Covers: the mean, {label}"] = plain.fit(cov_type=kind).pvalues.iloc[0] > 0.05
        out[f"Rejects: a study's moderator, {label}"] = sloped.fit(cov_type=kind).pvalues.iloc[1] < 0.05
        out[f"Rejects: a factor, {label}"] = grouped.fit(cov_type=kind).test_moderators().pvalue < 0.05
    out["Covers: the mean, one level, cluster"] = (
        one_level.fit(cov_type="cluster", groups="study").pvalues.iloc[0] > 0.05
    )
    out["Covers: the studies' variance"] = holds(res.conf_int().iloc[1], tau**2)
    out["Covers: the rows' variance"] = holds(res.conf_int().iloc[2], 0.04)
    for method in "integrated", "plug-in":
        out[f"Covers: a row's true effect, {method}"] = rows_covered(res, truth, method=method)
        out[f"Covers: a study's effect, {method}"] = holds(res.cluster_effects(method=method)[["lower", "upper"]], own)
        new = rng.normal(0, np.hypot(tau, 0.2), 200)
        out[f"Covers: a new row, {method}"] = holds(new_row_limits(res, method=method), new)
    out["Rejects: a study's moderator, lr_test"] = lr_test(res, sloped.fit()).pvalue < 0.05
    data["y"] = rng.normal(0, np.sqrt(data.v + 0.04))
    null = smrhet.MultilevelMeta.from_formula("y ~ 1", data, variance="v", random="study/row").fit("ml")
    one_level = RandomEffectsMeta.from_formula("y ~ 1", data, variance="v").fit("ml")
    out["Rejects: no variance of studies, lr_test"] = lr_test(one_level, null).pvalue < 0.05
    return dict(sorted(out.items()))


def two_outcomes(rng, studies, rho):
    study, outcome = np.divmod(np.arange(2 * studies), 2)
    truth = rng.multivariate_normal([0, 0], [[0.09, 0.15 * rho], [0.15 * rho, 0.25]], 100 + studies)
    v = smrhet.effects.covariance(rng.uniform(0.02, 0.2, len(study)), study, rho=0.5).toarray()
    data = pd.DataFrame({"study": study, "outcome": outcome, "y": rng.multivariate_normal(truth[100:].ravel(), v)})
    model = smrhet.MultilevelMeta.from_formula("y ~ 0 + C(outcome)", data, covariance=v, random="outcome | study")
    res = model.fit()
    new = res.get_prediction(data[:2], method="integrated").summary_frame()[["pi_lower", "pi_upper"]]
    return {
        "Covers: a mean, Wald": np.mean(res.pvalues[:2] > 0.05),
        "Covers: a mean, cluster": np.mean(model.fit(cov_type="cluster").pvalues[:2] > 0.05),
        "Covers: a variance": holds(res.conf_int()[2:4], np.array([0.09, 0.25])),
        "Covers: the correlation": holds(res.conf_int().iloc[4], rho),
        "Covers: a row's true effect, integrated": rows_covered(res, truth[100:].ravel()),
        "Covers: a new row, integrated": holds(new, truth[:100]),
    }


def clustered_counts(rng, regions, cases):
    data = studies_of_rows(rng, regions)
    data["y"], known = draw_counts(rng, gamma(rng, 0.3, regions)[data.study] * gamma(rng, 0.2, len(data)), cases)
    plain, sloped = (PoissonHeterogeneity.from_formula(f"y ~ {rhs}", data, **known) for rhs in ("1", "z"))
    out = {}
    for label, options in {"Wald": {}, "cluster": {"cov_type": "cluster", "groups": "study"}}.items():
        with contextlib.suppress(ValueError):
            out[f"Covers: the mean, {label}"] = plain.fit(**options).pvalues.iloc[0] > 0.05
            out[f"Rejects: a region's covariate, {label}"] = sloped.fit(**options).pvalues.iloc[1] < 0.05
    return dict(sorted(out.items()))


def mapped(rng, areas, cases, share, structure="bym2"):
    made = small_map(rng, areas, structure, 0.15, share, cases, broken=True)
    res, seen, truth = made.model().fit(), made.data.y.notna(), made.data.risk
    table, limits = res.posterior()[["lower", "upper"]], res.conf_int()
    plain = PoissonHeterogeneity.from_formula("y ~ x", made.data, expected="e").fit()
    normal = smrhet.PoissonLogNormal.from_formula("y ~ x", made.data, expected="e").fit()
    return {
        "Covers: an area's risk": holds(table[seen], truth[seen]),
        "Covers: the same without a count": holds(table[~seen], truth[~seen]),
        "Covers: the intercept": holds(limits.iloc[0], 0),
        "Covers: a slope": holds(limits.iloc[1], 0.2),
        "Covers: tau2": holds(limits.iloc[2], 0.15),
        "Covers: the share": holds(limits.iloc[3], share),
        "Rejects: no spatial pattern, test_spatial": plain.test_spatial(made.pairs, n_perm=199, rng=rng).pvalue <= 0.05,
        "Rejects: no spatial pattern, lr_test": lr_test(normal, res).pvalue < 0.05,
    }


def laplace_error(rng, areas, cases):
    """In hundredths, as the tables print percentages."""
    made = small_map(rng, areas, tau2=0.3, cases=cases)
    res = made.model().fit()
    error = res.llf - made.exact(res.params.to_numpy(), rng)
    return {"llf less the exact value": error / 100, "The summary's estimate": -fit_of(res).laplace.error / 100}
