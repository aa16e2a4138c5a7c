"""Whole commands, timed as a user waits for them."""

import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

from goldless.studies.accuracy import ACCURACY
from goldless.studies.simulators.designs.latent_class import KANG_AGE_LOGIT
from measuring import (
    GOLDLESS,
    HERE,
    AbsentError,
    Row,
    as_file,
    no_caches,
    process,
    ratio,
    run_r,
    shared_file,
    simulated,
    timed,
    warm,
    within,
)

goldless = partial(process, *GOLDLESS)
FIT, COMPARE = "`fit`, by MCEM", "`compare`"
JAGS = "an R script with JAGS, for as many draws"
FARMS = 9
ANALYSIS = """design = "latent-class"
data = "data.csv"
seed = 1
leave_out = "population"
engine = "{engine}"

[study]
tests = "t1,t2,t3"
prevalence = "population"
"""
CROWD_KIT = """import sys, pandas
from crowdkit.aggregation import DawidSkene
print(*DawidSkene(n_iter=100).fit_predict(pandas.read_csv(sys.argv[1])).sort_index())"""


def _dentistry() -> list[object]:
    tests = ",".join(f"dentist{k}" for k in range(1, 6))
    return ["latent-class", shared_file("dentistry.csv"), f"--tests={tests}", "--count=count"]


def startup() -> Iterator[Row]:
    """The dentistry data, against the imports that no run can do without."""
    study = _dentistry()
    yield Row("`goldless --help`", f"{warm(*GOLDLESS, '--help'):.2f} s")
    bare = warm(sys.executable, "-c", "import numpy, pandas, scipy")
    yield ratio(FIT, warm(*GOLDLESS, "fit", *study), bare, 2)
    needed = "import numba, pandas, scipy.linalg, scipy.special, typer"
    seconds = warm(sys.executable, "-c", needed)
    yield Row("importing all the libraries that MCEM needs", f"{seconds:.1f} s")
    base = warm(sys.executable, "-c", "import pymc, nutpie, arviz")
    yield ratio("`fit --engine pymc`", warm(*GOLDLESS, "fit", *study, "--engine=pymc"), base, 2)
    yield ratio(COMPARE, warm(*GOLDLESS, "compare", *study), base, 3)
    with no_caches() as empty:
        yield ratio("`compare`, first run", goldless("compare", *study, **empty).seconds, base, 9)
    with as_file(pd.DataFrame()) as draws:
        run_r("rjags", study[1], draws, 1000)
        seconds = warm("Rscript", HERE / "r" / "rjags.R", study[1], draws, 1000)
    yield Row(JAGS, f"{seconds:.1f} s", figure=seconds)


def demo() -> Iterator[Row]:
    """What `make demo` runs once it has installed."""
    with no_caches() as empty:
        found = goldless("demo", f"--out={empty['MPLCONFIGDIR']}/demo.html", **empty)
    yield within(
        "`goldless demo`, first run, until its first line of results", found.first_result, 60
    )


def herds() -> Iterator[Row]:
    """With the default intervals."""
    with as_file(simulated("latent-class", subjects=5000, clusters=100, cluster_sd=1)[0]) as path:
        seconds = warm(*GOLDLESS, "fit", "latent-class", path, "--tests=t1,t2,t3", "--cluster=herd")
    yield within("`latent-class`, 5,000 subjects in 100 herds", seconds, 20)


def units() -> Iterator[Row]:
    """A meta-analysis whose references differ, and herds that may be free."""
    base = warm(sys.executable, "-c", "import pymc, nutpie, arviz")
    pleuritis = [
        "--cells=both_positive,index_only,reference_only,both_negative",
        *("--site=study", "--varying=index", "--prevalence=study"),
    ]
    by_kind = [f"--accuracy={kind}[reference] ~ reference" for kind in ACCURACY]
    harmony = [
        *("--positives=positive", "--count=tested", "--fixed=sensitivity[test]=0.95"),
        *("--cluster=herd", "--free-clusters", "--cluster-distribution=beta"),
    ]
    for work, name, flags in (
        ("11 studies of pleuritis, one reference test", "pleuritis_studies.csv", pleuritis),
        (
            "11 studies of pleuritis, three reference tests",
            "pleuritis_studies.csv",
            pleuritis + by_kind,
        ),
        ("the HARMONY herds, which may be free of disease", "harmony_herds.csv", harmony),
    ):
        seconds = warm(*GOLDLESS, "compare", "latent-class", shared_file(name), "--seed=1", *flags)
        yield ratio(f"compare, {work}", seconds, base, 8)


def cohort() -> Iterator[Row]:
    """Sensitivity and specificity are estimated too."""
    data, _ = simulated("screening", subjects=10_000, hazard_ratio=2, jitter=0.063)
    others = np.random.default_rng(1).normal(size=(10_001, 4))[data["subject"]]
    with as_file(data.assign(**dict(zip("abcd", others.T, strict=True)))) as path:
        flags = "--covariates=exposed + a + b + c + d", "--interval=none"
        seconds = warm(*GOLDLESS, "fit", "screening", path, *flags)
    work = f"10,000 subjects, 5 covariates, {data['time'].nunique():,} visit times, no intervals"
    yield within(f"`screening`, {work}", seconds, 10)


def crowd() -> Iterator[Row]:
    """200,000 subjects in four classes, each rated by five of 1,000 raters."""
    rng = np.random.default_rng(1)
    state, subject = rng.integers(4, size=200_000), np.repeat(np.arange(200_000), 5)
    rater = (
        rng.integers(1000, size=(200_000, 1)) + rng.integers(1, 200, (200_000, 5)).cumsum(1)
    ).ravel() % 1000
    careful = rng.random(len(rater)) < rng.uniform(0.4, 0.9, 1000)[rater]
    label = np.where(careful, state[subject], rng.integers(4, size=len(rater)))
    with as_file(pd.DataFrame({"task": subject, "worker": rater, "label": label})) as path:
        flags = "--subject=task", "--rater=worker", "--rating=label", "--interval=none"
        ours = timed(lambda _: goldless("fit", "categorical", path, *flags), 1)[1]
        yield Row(
            "`categorical`, a million ratings by 1,000 raters, no intervals",
            f"{ours.seconds:.1f} s and {ours.gigabytes:.2f} GB",
            ours.seconds <= 60 and ours.gigabytes <= 1,
            "60 s and 1 GB",
        )
        if not find_spec("crowdkit"):
            raise AbsentError("crowd-kit")
        theirs = process(sys.executable, "-c", CROWD_KIT, path)
    measured = f"{theirs.seconds:.1f} s and {theirs.gigabytes:.2f} GB"
    yield Row("the same ratings by crowd-kit's Dawid-Skene, from one start", measured)


def memory() -> Iterator[Row]:
    """With the default intervals."""
    formula = ["--tests=t1,t2,t3", "--prevalence=age + I(age**2)"]
    cases = (
        ("latent-class", {"subjects": 1_000_000, "age_logit": KANG_AGE_LOGIT}, formula, 1),
        ("screening", {"subjects": 100_000, "jitter": 0.2}, ["--sensitivity=0.5"], 2),
    )
    for design, truth, flags, most in cases:
        with as_file(simulated(design, **truth)[0]) as path:
            seconds, peak, *_ = goldless("fit", design, path, *flags)
        work = f"`{design}`, {truth['subjects']:,} subjects"
        yield Row(work, f"{seconds:.0f} s and {peak:.2f} GB", peak < most, f"{most} GB")


def ten_fits() -> Iterator[Row]:
    """Nine farms, and then without each. The first command writes a report, as the run does."""
    data, _ = simulated("latent-class", subjects=900, prevalence=np.linspace(0.1, 0.6, FARMS))
    flags = "--tests=t1,t2,t3", "--prevalence=population", "--seed=1"
    with as_file(data) as path:
        folder, files = path.parent, [path]
        for farm in data["population"].unique():
            files.append(folder / f"without-{farm}.csv")
            data[data["population"] != farm].to_csv(files[-1], index=False)
        for engine in ("both", "mcem"):
            name = "compare" if engine == "both" else "fit"
            commands = [[name, "latent-class", file, *flags] for file in files]
            commands[0].append(f"--out={folder / 'report.html'}")
            (folder / "analysis.toml").write_text(ANALYSIS.format(engine=engine))
            goldless(*commands[1])  # Anything that must be compiled is compiled now.
            ten = sum(goldless(*words).seconds for words in commands)
            one = goldless("run", folder / "analysis.toml", f"--out={folder / engine}").seconds
            measured = f"{one:.0f} s against {ten:.0f} s for ten commands: {one / ten:.2f}×"
            yield Row(f'ten fits with `engine = "{engine}"`', measured, one < ten / 2, "0.5×")
