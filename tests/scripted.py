"""Small simulated studies that between them use every part and every kind of prior.

They are small so that the priors matter, and a script with a wrong one is not reproduced.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from goldless.studies.registry import reader
from support import named_study, simulated


class Scripted(NamedTuple):
    study: object
    priors: dict | None = None
    default_priors: str = "pooled"


def subjects(count=160, prevalence=0.0):
    """Four tests, three values and three ratings, with groups, herds, an age and known states."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "farm": np.resize(["north", "south", "east", "west"], count),
            "herd": np.resize([f"h{n}" for n in range(8)], count),
            "sex": rng.choice(["f", "m"], count),
            "age": rng.choice([2.0, 3.5, 5.0, 9.0], count),
            "size": rng.choice([1, 3], count),
        }
    )
    by_herd = np.resize([-1.8, -0.8, 0.2, 1.0, -1.2, -0.4, 0.6, 0.9], count)
    ill = rng.random(count) < expit(prevalence + by_herd + 0.15 * (data["age"] - 6))
    for test, right in {"t1": 0.9, "t2": 0.85, "t3": 0.92, "t4": 0.8, "again": 0.9}.items():
        data[test] = 1.0 * (ill == (rng.random(count) < right))
    common = rng.normal(size=count)
    for value in "uvw":
        data[value] = np.exp(0.5 * (3.5 * ill + 0.6 * common + 0.8 * rng.normal(size=count)))
    data["titre"] = 10 * 2 ** np.floor(2 * np.log2(data["u"]) + 3).clip(0)
    for rater in ("r1", "r2", "r3"):
        wrong = rng.choice(["a", "b", "c"], count)
        data[rater] = np.where(rng.random(count) < 0.8, np.where(ill, "c", "a"), wrong)
    data["state"] = np.where(rng.random(count) < 0.15, ill, np.nan)
    data["stored"] = 1 * (data["state"].notna() & (rng.random(count) < 0.6))
    return data


def gaps(data, *columns):
    rng = np.random.default_rng(2)
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < 0.2) for name in columns})


def binary(data=None, tests="t1,t2,t3", **options):
    return reader("latent-class")(subjects() if data is None else data, tests=tests, **options)


def values(data=None, **options):
    return reader("continuous")(subjects(80) if data is None else data, **options)


def rated(data=None, tests="r1,r2,r3", classes=2, **options):
    data = subjects(100) if data is None else data
    return reader("categorical")(data, tests=tests, classes=classes, **options)


def drawn(design, model=None, covariate=None, **truth):
    data, keywords = simulated(design, **truth)
    if covariate:
        data[covariate] = np.resize([0, 1], len(data))
    return reader(design)(data, **keywords | (model or {}))


def free_herds():
    data = subjects()
    free = data["herd"].isin(["h0", "h4", "h5"])
    return data.assign(**{test: data[test].mask(free, 0) for test in ("t1", "t3")})


def repeats():
    data = subjects().assign(id=range(160))
    long = data.melt("id", ["t1", "again", "t2", "t3"], "test", "result")
    return long.replace({"test": {"again": "t1"}})


def members():
    """Each of 60 pools has two members or three, who hold its results."""
    data = subjects(150).assign(pool=np.arange(150) % 60)
    tests = ["t1", "t2", "t3"]
    return data.assign(**data.groupby("pool")[tests].transform("first"))


def three_classes(**options):
    return drawn(
        "categorical", options, "sex", subjects=90, prevalence=(0.4, 0.3, 0.3), accuracy=[0.85] * 4
    )


def ordinal(model=None, covariate=None):
    truth = {"prevalence": (0.5, 0.5), "matrix": ((0.8, 0.15, 0.05), (0.05, 0.2, 0.75))}
    model = {"classes": 2} | (model or {})
    return drawn("ordinal-raters", model, covariate, subjects=30, raters=5, **truth)


def screens(model=None, **truth):
    truth = {"subjects": 100, "times": (2, 4, 6), "at": (3, 6), "sensitivity": 0.8} | truth
    return drawn("screening", model, **truth)


CENSUS = {"sex": ["f", "m", "m"], "age": [3.0, 4.0, 8.0], "weight": [5, 1, 2]}
HERDS = {"cluster": "herd"}
PAIRS = {"dependence": "covariance", "tests": "t1,t2,t3,t4"}
EFFECT = {"dependence": "random-effect", "tests": "t1,t2,t3,t4"}
LOG = {"transform": "log"}
STUDIES = {
    "two populations": lambda: Scripted(named_study("hui-walter")),
    "each kind of prior": lambda: Scripted(
        binary(gaps(subjects(60), "t2"), fixed="specificity[t3]=0.95", combine="t1 or t2"),
        {
            "prevalence": "uniform(0.2, 0.45)",
            "sensitivity[t1]": "most likely 0.7, 95% sure it is above 0.6",
            "sensitivity[t2]": "logit-normal(1, 0.5) between 0.7 and 1",
            "specificity[t1]": "beta(0.8, 0.5)",
            "specificity[t2]": "dbeta(9, 2) T(0.85,)",
        },
    ),
    "uniform groups": lambda: Scripted(
        binary(prevalence="farm"), {"prevalence[farm=east]": (20, 30)}, "uniform"
    ),
    "one group's prior": lambda: Scripted(
        binary(prevalence="farm"), {"prevalence[farm=east]": (20, 30)}
    ),
    "overall prior": lambda: Scripted(binary(prevalence="farm + age"), {"prevalence": (20, 60)}),
    "two factors": lambda: Scripted(binary(subjects(100), prevalence="farm + sex + age")),
    "coefficients": lambda: Scripted(
        binary(subjects(80), prevalence="age + sex"),
        {"coefficient[Intercept]": "normal(-2, 0.3)", "coefficient[age]": "gamma(9, 30)"},
    ),
    "a pooled coefficient": lambda: Scripted(
        binary(subjects(80), prevalence="farm + age"),
        {"coefficient[farm[T.north]]": "normal(1, 0.3)"},
    ),
    "known states": lambda: Scripted(
        binary(truth="state", validation="stored", tests="t1,t2", prevalence="sex")
    ),
    "a free population": lambda: Scripted(
        binary(prevalence="farm", fixed="prevalence[farm=north]=0")
    ),
    "repeats": lambda: Scripted(
        binary(repeats(), None, subject="id", test="test", result="result")
    ),
    "accuracy by age": lambda: Scripted(
        binary(accuracy=["sensitivity[t1] ~ age", "specificity[t2] ~ sex"], combine="t1 and t3"),
        {"sensitivity[t1]": (30, 10)},
    ),
    "accuracy by farm": lambda: Scripted(
        binary(subjects(80), accuracy=["sensitivity[t1] ~ farm", "specificity[t2] ~ farm + age"]),
        {"sensitivity[t1;farm=east]": (12, 8)},
    ),
    "an average over farms": lambda: Scripted(
        binary(subjects(80), prevalence="farm", accuracy="sensitivity ~ farm", combine="t1 or t2"),
        {
            "sensitivity[t1]": (30, 10),
            "coefficient[farm[T.north]|sensitivity[t2]]": "normal(1, 0.3)",
        },
    ),
    "uniform accuracy by farm": lambda: Scripted(
        binary(subjects(80), accuracy=["sensitivity[t1] ~ farm", "specificity[t2] ~ sex"]),
        {"sensitivity[t1;farm=east]": (12, 8)},
        "uniform",
    ),
    "a covariance": lambda: Scripted(
        binary(gaps(subjects(), "t2"), dependent="t1:t2", combine="2 of t1,t2,t3", **PAIRS),
        {"covariance[t1:t2|0]": "positive"},
    ),
    "overlapping pairs": lambda: Scripted(
        binary(dependent="t1:t2,t2:t3", dependent_in="diseased", **PAIRS)
    ),
    "covariances by group": lambda: Scripted(
        binary(dependent="t1:t2", covariance_by="sex", accuracy="sensitivity[t1] ~ sex", **PAIRS)
    ),
    "a flat prior on additive terms": lambda: Scripted(
        binary(
            gaps(subjects(), "t3"),
            dependence="covariance",
            dependent="t1:t2,t2:t3",
            dependent_in="diseased",
            covariance_form="additive",
            prevalence="sex",
        ),
        {"covariance": "flat"},
    ),
    "members of pools": lambda: Scripted(
        binary(members(), pool="pool", prevalence="age + sex", standardise=CENSUS)
    ),
    "groups within pools": lambda: Scripted(
        binary(members(), pool="pool", prevalence="sex", standardise=CENSUS),
        {"prevalence": (5, 20)},
    ),
    "a census of herds": lambda: Scripted(
        binary(prevalence="age", standardise=CENSUS, **HERDS),
        {"cluster_sd": "precision dgamma(2, 0.5)"},
    ),
    "a shared effect": lambda: Scripted(
        binary(dependent="t1:t2:t4", fixed="specificity[t1]=1", combine="t2 or t4", **EFFECT),
        {"sigma[1]": "gamma(4, 4)"},
    ),
    "herds": lambda: Scripted(binary(**HERDS), {"prevalence": (20, 60)}),
    "pools in herds": lambda: Scripted(binary(pool_size="size", prevalence="sex", **HERDS)),
    "free herds": lambda: Scripted(binary(free_herds(), free_clusters=True, **HERDS)),
    "beta herds": lambda: Scripted(
        binary(
            pool_size="size",
            cluster_distribution="beta",
            prevalence="farm",
            accuracy="sensitivity[t1] ~ sex",
            **HERDS,
        )
    ),
    "sites": lambda: Scripted(
        binary(site="herd", varying="t4", tests="t1,t3,t4", accuracy="specificity[t4] ~ sex"),
        {"site_correlation": "uniform(-0.9, 0.2)"},
    ),
    "one value": lambda: Scripted(values(values="u", tests="t1", cutoffs=2.5, **LOG)),
    "titres": lambda: Scripted(values(values="titre", tests="t1", cutoffs=160, **LOG, **HERDS)),
    "box-cox": lambda: Scripted(
        values(values="u", transform="box-cox", variances="equal", limits="0.7,", truth="state"),
        {"mean[u|1]": "normal(3, 0.3)"},
    ),
    "three values": lambda: Scripted(
        values(gaps(subjects(50), "u"), values="u,v,w", limits="v=0.7:", **LOG)
    ),
    "two intervals": lambda: Scripted(
        values(subjects(40), values="titre,v", limits="v=0.9:", variances="equal", **LOG)
    ),
    "named classes": lambda: Scripted(three_classes()),
    "uniform raters": lambda: Scripted(
        three_classes(), {"prevalence": "dirichlet(20, 9, 9)", "accuracy": (20, 6)}, "uniform"
    ),
    "classes by group": lambda: Scripted(
        three_classes(prevalence="sex"), {"prevalence[1]": (9, 9)}
    ),
    "rows of a matrix": lambda: Scripted(
        rated(), {"p_result[r1=*|0]": "dirichlet(20, 8, 3)", "p_result[r2=c|1]": (20, 9)}
    ),
    "unlike scales": lambda: Scripted(
        rated(gaps(subjects(100), "r2"), "r1,r2,t1", prevalence="age", truth="state"),
        {"coefficient[age|1]": "normal(0.4, 0.1)"},
    ),
    "categories in herds": lambda: Scripted(
        rated(prevalence="sex", **HERDS), {"prevalence[1;sex=f]": (10, 30)}
    ),
    "classes of herds": lambda: Scripted(
        rated(subjects(), prevalence="sex", standardise=CENSUS, cluster_classes=2, **HERDS)
    ),
    "resolver": lambda: Scripted(
        drawn("resolver", {"combine": "index or reference"}), {"p_disease[+-]": (9, 3)}
    ),
    "resolver's accuracy": lambda: Scripted(drawn("resolver"), {"sensitivity[index]": (40, 10)}),
    "pooled strata": lambda: Scripted(named_study("stratified-resolver")),
    "uniform strata": lambda: Scripted(named_study("stratified-resolver"), None, "uniform"),
    "screening": lambda: Scripted(screens()),
    "a risk factor": lambda: Scripted(
        screens(hazard_ratio=2, prevalence=0.1, times=(3, 6)),
        {"hazard_ratio": "log-normal(0, 0.3)", "incidence[6]": (10, 20)},
    ),
    "self-reports": lambda: Scripted(screens(unconfirmed=True)),
    "ordinal": lambda: Scripted(ordinal()),
    "ordinal with priors": lambda: Scripted(
        ordinal({"covariates": "sex"}, "sex"), {"p_rating[0|0]": (20, 9)}, "uniform"
    ),
    "experts": lambda: Scripted(
        drawn("expert-panel", subjects=40, raters=5, seen=0.6, skipped=0.2)
    ),
    "mixtures": lambda: Scripted(
        drawn(
            "expert-panel",
            {"subject_effect": "mixture", "rater_effect": "mixture"},
            subjects=30,
            raters=5,
        ),
        {"sensitivity": (20, 6)},
    ),
}
