import html
import pickle
import re

import numpy as np
import pytest
from cases import fit

import smrhet
from smrhet import CommonRateDifference, PoissonHeterogeneity, PoissonMixture, RandomEffectsMeta, TableMeta, datasets
from smrhet.report import phrases, references


def meta(bcg, formula="effect ~ 1"):
    return RandomEffectsMeta.from_formula(formula, bcg, variance="variance", measure="risk-ratio")


def test_the_bcg_trials_are_reported_with_metafors_numbers(bcg):
    report = meta(bcg).fit().report(units="trials")
    assert "The number of trials analysed was 13." in report.results
    assert "risk ratio was 0.49 (95% CI 0.34 to 0.70; p < 0.001)" in report.results
    assert "tau² = 0.31 (95% CI 0.12 to 1.11), and I² was 92.2% (95% CI 81.9% to 97.7%)" in report.results
    assert "Q = 152.23 on 12 df" in report.results
    assert all(words in report.methods for words in ["REML", "Wald's", "Q-profile", smrhet.__version__])
    assert [reference[:7] for reference in report.references] == ["Higgins", "Viechtb", "Viechtb"]
    assert any("cov_type='integrated'" in note for note in report.notes)
    assert not any("prediction interval" in note for note in report.notes)  # the text has the integrated one


def test_the_errors_and_the_prediction_interval_are_those_that_the_methods_name(bcg):
    res = meta(bcg).fit("dl", cov_type="knapp-hartung")
    report = res.report(alpha=0.1, transform=lambda x: 1 - np.exp(x))
    assert "DerSimonian" in report.methods and "Knapp and Hartung 2003), with 12 degrees" in report.methods
    assert "Wald" not in report.methods and "averages over the posterior" in report.methods
    row = 1 - res.get_prediction(method="integrated").summary_frame(0.1, natural_scale=True).iloc[0]
    assert f"(90% CI {row.mean_ci_upper:.2f} to {row.mean_ci_lower:.2f};" in report.results
    assert report.results.endswith(f"was {row.pi_upper:.2f} to {row.pi_lower:.2f}.")


def test_a_level_is_set_against_its_reference_unless_it_is_in_an_interaction(bcg):
    res = meta(bcg, "effect ~ C(allocation, Treatment('random')) + latitude").fit()
    ratio = np.exp(res.params.iloc[2])
    assert re.search(rf"{ratio:.2f} \([^)]*\) for allocation systematic against random", res.report().results)
    assert "each unit of" not in meta(bcg, "effect ~ latitude * year").fit().report().results


def test_a_report_claims_no_more_than_the_summary():
    areas = datasets.load_berlin_hepatitis()
    assert " CI " not in PoissonMixture(areas.observed, expected=areas.expected).fit_npmle().report().results
    known = PoissonHeterogeneity(areas.observed, expected=areas.expected).fit("marshall", mean=1.0).report()
    assert "taken as known" in known.methods and "mean relative risk" not in known.results
    trials = datasets.load_catheter_infections()
    pooled = TableMeta(trials.events1, n1=trials.n1, events0=trials.events0, n0=trials.n0).fit("mh").report()
    assert "was 17; 1 more carried no information" in pooled.results
    assert "tau²" not in pooled.results and "prediction" not in str(pooled)
    rates = fit(CommonRateDifference)
    assert phrases.span(*rates.conf_int().iloc[0]) in rates.report().results


def test_labels_stay_text_and_lines_are_short(bcg):
    res = meta(bcg.assign(g=np.where(bcg.year > 1965, "<b>$x$", "&")), "effect ~ g").fit("homogeneous")
    report = pickle.loads(pickle.dumps(res)).report()
    assert "<b>" not in report._repr_html_()
    assert report.results in html.unescape(re.sub("<[^>]*>", "", report._repr_html_()))
    assert max(map(len, str(report).splitlines())) <= 80
    res.remove_data()
    with pytest.raises(ValueError, match="before remove_data"):
        res.report()


def test_each_reference_starts_with_its_citations_author_and_has_its_year():
    for citation, reference in references.REFERENCES.items():
        assert reference.startswith(citation.split()[0]) and f"({citation[-4:]})" in reference


def test_numbers_keep_their_meaning():
    assert phrases.estimate(0.9733, np.array([0.9523, 0.9948]), 0.05) == "0.973 (95% CI 0.952 to 0.995)"
    assert phrases.span(0.00084, np.inf) == "0.00084 to infinity"
    assert phrases.pvalue(0.0496) == "p = 0.0496"


def test_a_test_shows_as_a_line_of_text(bcg):
    test = meta(bcg).fit().test_homogeneity()
    assert repr(test) == str(test) == "Cochran's Q = 152.2330 on 12 df, p < 0.0001"
    assert "p &lt; 0.0001" in test._repr_html_()
    assert pickle.loads(pickle.dumps(test)) == test
