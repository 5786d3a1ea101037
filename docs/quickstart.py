"""Two short analyses of real data: a disease map's ratios, and the kinds of heterogeneity of 13 trials."""

from smrhet import PoissonHeterogeneity, RandomEffectsMeta, SmoothNPMixture, compare, datasets, effects

areas = datasets.load_berlin_hepatitis()
res = PoissonHeterogeneity.from_formula("observed ~ 1", areas, expected="expected").fit("pml")
print("Hepatitis B in the 23 districts of Berlin, 1995\n")
print(res.summary())
print("\nRaw and smoothed ratios with 95% intervals, and the probability that the true ratio is above 1\n")
print(res.posterior(threshold=1).round(3).to_string())

trials = effects.log_risk_ratio("vaccine_cases", "vaccine_n", "control_cases", "control_n", data=datasets.load_bcg())
log_risk_ratios = {"data": trials, "variance": "variance", "measure": "risk-ratio"}
normal = RandomEffectsMeta.from_formula("effect ~ 1", **log_risk_ratios)
print("\nThe risk of tuberculosis with the BCG vaccine, against that without, in 13 trials\n")
print(normal.fit().summary())

mixture = SmoothNPMixture.from_formula("effect ~ 1", **log_risk_ratios)
table = compare(
    {
        "homogeneous": normal.fit("homogeneous"),
        "normal": normal.fit(),
        "two groups": mixture.fit(n_components=2, tau2=0),
        "two smooth groups": mixture.fit(n_components=2),
        "latitude": RandomEffectsMeta.from_formula("effect ~ latitude", **log_risk_ratios).fit(),
    }
)
print("\nWhy do the trials differ? Lower AIC and BIC are better\n")
print(table.round(2).to_string())
