"""The sources that `paragraph` cites, each under the text that stands for it in a sentence."""

REFERENCES = {
    "Berkey et al. 1998": (
        "Berkey CS, Hoaglin DC, Antczak-Bouckoms A, Mosteller F, Colditz GA (1998). Meta-analysis of multiple outcomes "
        "by regression with random effects. Statistics in Medicine 17, 2537-2550."
    ),
    "Besag et al. 1991": (
        "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two applications in spatial statistics. "
        "Annals of the Institute of Statistical Mathematics 43, 1-20."
    ),
    "Böhning et al. 2004": (
        "Böhning D, Sarol J, Rattanasiri S, Viwatwongkasem C, Biggeri A (2004). A comparison of non-iterative and "
        "iterative estimators of heterogeneity variance for the standardized mortality ratio. Biostatistics 5, 61-74."
    ),
    "Clayton and Kaldor 1987": (
        "Clayton D, Kaldor J (1987). Empirical Bayes estimates of age-standardized relative risks for use in disease "
        "mapping. Biometrics 43, 671-681."
    ),
    "DerSimonian and Laird 1986": (
        "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. Controlled Clinical Trials 7, 177-188."
    ),
    "Greenland and Robins 1985": (
        "Greenland S, Robins JM (1985). Estimation of a common effect parameter from sparse follow-up data. "
        "Biometrics 41, 55-68."
    ),
    "Hardy and Thompson 1996": (
        "Hardy RJ, Thompson SG (1996). A likelihood approach to meta-analysis with random effects. Statistics in "
        "Medicine 15, 619-629."
    ),
    "Hedges and Olkin 1985": "Hedges LV, Olkin I (1985). Statistical Methods for Meta-Analysis. Academic Press.",
    "Higgins et al. 2012": (
        "Higgins JPT, Jackson D, Barrett JK, Lu G, Ades AE, White IR (2012). Consistency and inconsistency in network "
        "meta-analysis: concepts and models for multi-arm studies. Research Synthesis Methods 3, 98-110."
    ),
    "Higgins and Thompson 2002": (
        "Higgins JPT, Thompson SG (2002). Quantifying heterogeneity in a meta-analysis. Statistics in Medicine 21, "
        "1539-1558."
    ),
    "Hunter and Schmidt 2004": (
        "Hunter JE, Schmidt FL (2004). Methods of Meta-Analysis: Correcting Error and Bias in Research Findings, 2nd "
        "edition. Sage."
    ),
    "Kettermann 2004": (
        "Kettermann (2004). Estimation of Standardized Mortality Ratio in Geographic Epidemiology. Thesis, University "
        "of Maine."
    ),
    "Knapp and Hartung 2003": (
        "Knapp G, Hartung J (2003). Improved tests for a random effects meta-regression with a single covariate. "
        "Statistics in Medicine 22, 2693-2710."
    ),
    "Knorr-Held 2000": (
        "Knorr-Held L (2000). Bayesian modelling of inseparable space-time variation in disease risk. Statistics in "
        "Medicine 19, 2555-2567."
    ),
    "Konstantopoulos 2011": (
        "Konstantopoulos S (2011). Fixed effects and variance components estimation in three-level meta-analysis. "
        "Research Synthesis Methods 2, 61-76."
    ),
    "Laird 1978": (
        "Laird N (1978). Nonparametric maximum likelihood estimation of a mixing distribution. Journal of the American "
        "Statistical Association 73, 805-811."
    ),
    "Leroux et al. 2000": (
        "Leroux BG, Lei X, Breslow N (2000). Estimation of disease rates in small areas: a new mixed model for spatial "
        "dependence. In Statistical Models in Epidemiology, the Environment, and Clinical Trials. Springer, 179-191."
    ),
    "Mantel and Haenszel 1959": (
        "Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective studies of "
        "disease. Journal of the National Cancer Institute 22, 719-748."
    ),
    "Marshall 1991": (
        "Marshall RJ (1991). Mapping disease and mortality rates using empirical Bayes estimators. Applied Statistics "
        "40, 283-294."
    ),
    "McLachlan and Peel 2000": "McLachlan G, Peel D (2000). Finite Mixture Models. Wiley.",
    "Paule and Mandel 1982": (
        "Paule RC, Mandel J (1982). Consensus values and weighting factors. Journal of Research of the National Bureau "
        "of Standards 87, 377-385."
    ),
    "Pustejovsky and Tipton 2018": (
        "Pustejovsky JE, Tipton E (2018). Small-sample methods for cluster-robust variance estimation and hypothesis "
        "testing in fixed effects models. Journal of Business and Economic Statistics 36, 672-683."
    ),
    "Riebler et al. 2016": (
        "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for disease mapping that "
        "accounts for scaling. Statistical Methods in Medical Research 25, 1145-1165."
    ),
    "Salanti et al. 2008": (
        "Salanti G, Higgins JPT, Ades AE, Ioannidis JPA (2008). Evaluation of networks of randomized trials. "
        "Statistical Methods in Medical Research 17, 279-301."
    ),
    "Sato 1992": (
        "Sato T (1992). On inconsistency of the common rate difference estimators from sparse follow-up data."
    ),
    "Sidik and Jonkman 2005": (
        "Sidik K, Jonkman JN (2005). Simple heterogeneity variance estimation for meta-analysis. Applied Statistics "
        "54, 367-384."
    ),
    "Sidik and Jonkman 2007": (
        "Sidik K, Jonkman JN (2007). A comparison of heterogeneity variance estimators in combining results of "
        "studies. Statistics in Medicine 26, 1964-1981."
    ),
    "Stijnen et al. 2010": (
        "Stijnen T, Hamza TH, Özdemir P (2010). Random effects meta-analysis of event outcome in the framework of the "
        "generalized linear mixed model with applications in sparse data. Statistics in Medicine 29, 3046-3067."
    ),
    "Vevea and Hedges 1995": (
        "Vevea JL, Hedges LV (1995). A general linear model for estimating effect size in the presence of publication "
        "bias. Psychometrika 60, 419-435."
    ),
    "Vevea and Woods 2005": (
        "Vevea JL, Woods CM (2005). Publication bias in research synthesis: sensitivity analysis using a priori weight "
        "functions. Psychological Methods 10, 428-443."
    ),
    "Viechtbauer 2005": (
        "Viechtbauer W (2005). Bias and efficiency of meta-analytic variance estimators in the random-effects model. "
        "Journal of Educational and Behavioral Statistics 30, 261-293."
    ),
    "Viechtbauer 2007": (
        "Viechtbauer W (2007). Confidence intervals for the amount of heterogeneity in meta-analysis. Statistics in "
        "Medicine 26, 37-52."
    ),
    "Yusuf et al. 1985": (
        "Yusuf S, Peto R, Lewis J, Collins R, Sleight P (1985). Beta blockade during and after myocardial infarction: "
        "an overview of the randomized trials. Progress in Cardiovascular Diseases 27, 335-371."
    ),
}


def cited_in(text: str) -> list[str]:
    """The full references of the sources that ``text`` cites, in alphabetical order."""
    return [reference for citation, reference in REFERENCES.items() if citation in text]
