"""Time every public call of every model, on the largest shipped data that suit it, and list the slow ones.

    python tests/benchmarks/every_call.py [CASE ...] [--only CALL ...] [--over SECONDS]

The calls are found by introspection, so a new member is timed too. Each has its default options, and is the first call
after the fit: it runs in a forked process, so that it gains nothing from what another has cached. A plot is also saved
as a PNG. Times are processor seconds. A bootstrap is timed on a few replicates, and its time is scaled to 1,000.
"""

import argparse
import inspect
import io
import multiprocessing
import signal
import time
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import smrhet
from smrhet import datasets, effects

LONGEST = 60
"""A call is stopped after so many seconds."""
REPLICATES = 40
NOT_TIMED = {"from_formula", "initialize", "load", "remove_data"}

NICOTINE = effects.log_risk_ratio("nrt_quit", "nrt_n", "control_quit", "control_n", data=datasets.load_nicotine())
SIDS = datasets.load_nc_sids().eval("share = nonwhite_births / births")
SHAPES = datasets.load_nc_counties()
FLU = datasets.load_influenza().eval("trend = year - 2001")
FLU["hidden"] = FLU.cases.mask(FLU.cases.between(1, 4))
FLU_PAIRS = datasets.load_influenza_neighbours()
DIABETES = effects.pairwise(
    effects.mean_difference, "mean", "sd", "n", data=datasets.load_diabetes(), study="study", treatment="treatment"
)

TRIALS = {"data": NICOTINE, "variance": "variance"}
TABLES = {"data": NICOTINE, "n1": "nrt_n", "events0": "control_quit", "n0": "control_n"}
NETWORK = {"data": DIABETES, "variance": "variance", "study": "study", "treatment": "treatment", "versus": "versus"}
SCHOOLS = {"data": datasets.load_school_calendars(), "variance": "vi", "random": "district/school"}
VISITS = {"data": datasets.load_brain_stimulation(), "variance": "vi", "random": "time | study", "structure": "ar1"}
WORKERS = {"data": datasets.load_montana_smelter(), "time": "person_years", "strata": ["age", "period"]}
FLU_RATES = {"data": FLU, "expected": "population"}
OVER_TIME = {"data": FLU, "adjacency": FLU_PAIRS, "area": "district", "time": "year"}

# Each case has a model, a formula, the model's other arguments, and a moderator for the calls that need one.
CASES = {
    "meta": ("RandomEffectsMeta", "effect", TRIALS, "product"),
    "selection": ("SelectionMeta", "effect", TRIALS, "product"),
    "mixture": ("SmoothNPMixture", "effect", TRIALS, "product"),
    "tables": ("TableMeta", "nrt_quit", TABLES, "product"),
    "proportions": ("BinomialHeterogeneity", "nrt_quit", {"data": NICOTINE, "trials": "nrt_n"}, "product"),
    "network": ("NetworkMeta", "effect", NETWORK, None),
    "three-level": ("MultilevelMeta", "yi", SCHOOLS, "year"),
    "ar1": ("MultilevelMeta", "yi", VISITS, "time"),
    "gamma": ("PoissonHeterogeneity", "cases", FLU_RATES, "trend"),
    "log-normal": ("PoissonLogNormal", "cases", FLU_RATES, "trend"),
    "suppressed": ("PoissonHeterogeneity", "hidden", {**FLU_RATES, "suppressed": (1, 4)}, "trend"),
    "count-mixture": ("PoissonMixture", "cases", FLU_RATES, "trend"),
    "map": ("SpatialPoisson", "deaths", {"data": SIDS, "expected": "births", "adjacency": SHAPES}, "share"),
    "binomial-map": ("SpatialBinomial", "deaths", {"data": SIDS, "trials": "births", "adjacency": SHAPES}, "share"),
    "map-over-time": ("SpatialPoisson", "cases", {**OVER_TIME, "expected": "population"}, "state"),
    "rate-difference": ("CommonRateDifference", "deaths", WORKERS, "high_arsenic"),
}


def fitted(name, response, arguments, terms):
    model = getattr(smrhet, name).from_formula(f"{response} ~ {terms}", **arguments)
    return model, model.fit()


def public_calls(owner, values):
    """Yield the name of each public member, and a function that calls it with the ``values`` that it requires."""
    for name in dir(owner):
        member = inspect.getattr_static(owner, name)
        if name.startswith("_") or name in NOT_TIMED:
            continue
        if inspect.isfunction(member):
            parameters = inspect.signature(getattr(owner, name)).parameters.values()
            required = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
            yield name, partial(getattr(owner, name), *(values[argument] for argument in required))
        else:
            yield name, partial(getattr, owner, name)


def calls_of(case):
    """Return the calls of a case, by name. Those about a moderator are made on a fit that has one."""
    name, response, arguments, moderator = CASES[case]
    needs_exposure = name == "CommonRateDifference"
    model, res = fitted(name, response, arguments, moderator if needs_exposure else "1")
    values = {
        "params": res.params,
        "r_matrix": np.eye(len(res.params))[:1],
        "by": moderator,
        "moderator": moderator,
        "term_name": moderator,
        "n_draws": 1000,
        "x": np.linspace(0.1, 2, 100),
        "better": "lower",
        "fname": io.BytesIO(),
        "geometry": SHAPES,
        "adjacency": SHAPES,
    }
    calls = {f"model.{member}": call for member, call in public_calls(model, values)}
    calls["model.fit integrated"] = partial(model.fit, cov_type="integrated")
    calls |= dict(public_calls(res, values))
    del calls["bootstrap"]
    calls["bootstrap of 1,000"] = partial(res.bootstrap, REPLICATES, rng=1)
    calls["compare"] = partial(smrhet.compare, {"fit": res})
    if moderator and not needs_exposure:
        model, moderated = fitted(name, response, arguments, moderator)
        of_moderators = {"marginal_means", "permutation_test", "plot_bubble", "plot_means", "r2", "t_test_pairwise"}
        of_moderators |= {"test_moderators", "wald_test_terms"}
        calls |= {member: call for member, call in public_calls(moderated, values) if member in of_moderators}
        calls["model.fit with a moderator"] = model.fit
        if name.endswith("Mixture"):
            calls["lr_test by a bootstrap of 1,000"] = partial(smrhet.lr_test, res, moderated, n_boot=REPLICATES, rng=1)
        else:
            calls["lr_test"] = partial(smrhet.lr_test, res, moderated)
    return calls


def send_time(call, pipe):
    """Send the seconds that the call takes, or its message if it has no meaning for this fit."""
    signal.setitimer(signal.ITIMER_PROF, LONGEST)
    start = time.process_time()
    try:
        result = call()
    except ValueError as error:
        pipe.send(str(error))
        return
    if isinstance(result, Figure):
        result.savefig(io.BytesIO(), format="png")
    pipe.send(time.process_time() - start)


def time_alone(call):
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=send_time, args=(call, sender))
    process.start()
    process.join()
    if process.exitcode == -signal.SIGPROF:
        return np.inf
    assert process.exitcode == 0, "The call failed."
    return receiver.recv()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--only", nargs="+", help="the names of the calls to time")
    parser.add_argument("--over", type=float, default=1.0, help="list the calls that take more seconds than this")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    # Fonts are loaded once in a session, so that is left out of the times.
    plt.figure().text(0, 0, "$x$").figure.savefig(io.BytesIO(), format="png")
    for case in options.cases:
        calls = {name: call for name, call in calls_of(case).items() if not options.only or name in options.only}
        outcomes = {name: time_alone(call) for name, call in calls.items()}
        refused = [name for name, outcome in outcomes.items() if isinstance(outcome, str)]
        seconds = {name: outcome for name, outcome in outcomes.items() if name not in refused}
        seconds |= {name: value * 1000 / REPLICATES for name, value in seconds.items() if name.endswith("of 1,000")}
        slow = [f"{name} {value:.1f} s" for name, value in seconds.items() if value > options.over]
        print(f"{case}: {len(seconds)} calls. Slow: {', '.join(slow) or 'none'}.", flush=True)
        print(f"    Refused for these data: {', '.join(refused) or 'none'}.", flush=True)


if __name__ == "__main__":
    main()
