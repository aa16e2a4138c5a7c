"""Other people's posteriors, on what JAGS itself writes."""

import json
import shutil
import subprocess
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jags
from goldless import comparison, models, studies
from goldless.cli import app
from goldless.comparison.checking.draws_file import read_draws
from goldless.studies.registry import DESIGNS
from support import codes, compared, compared_example, reference

pytestmark = pytest.mark.thorough
MODEL = """model {
  for (i in 1:8) {
    p[i] <- prev * prod(y[i,] * se + (1 - y[i,]) * (1 - se))
      + (1 - prev) * prod(y[i,] * (1 - sp) + (1 - y[i,]) * sp)
  }
  n ~ dmulti(p, total)
  prev ~ dbeta(PRIOR)
  for (k in 1:3) { se[k] ~ dbeta(1, 1); sp[k] ~ dbeta(1, 1) }
}"""
# Simulated: what 600 subjects are expected to give at a prevalence of 0.3, with sensitivities of
# 0.9, 0.8 and 0.7, and specificities of 0.95, 0.95 and 0.9.
PATTERNS = np.repeat(list(product((0, 1), repeat=3)), [342, 40, 22, 12, 28, 25, 40, 91], axis=0)
DATA = pd.DataFrame(PATTERNS, columns=["t1", "t2", "t3"])
# A sampler may earn these on any run, by chance.
BY_CHANCE = {"high-rhat", "low-ess"}


@cache
def ours():
    return compared(studies.latent_class(DATA, tests="t1,t2,t3"))


def run_jags(folder, prior="1, 1", accuracy=(0.8, 0.8, 0.8)):
    """A chain from each starting `accuracy`. Returns the index file."""
    counts = DATA.value_counts()
    data = {"n": counts, "total": 600, "y": counts.index.to_frame().to_numpy()}
    starts = [{"se": [start] * 3, "sp": [start] * 3} for start in accuracy]
    return jags.run_jags(folder, MODEL.replace("PRIOR", prior), data, starts, ["prev", "se", "sp"])


@pytest.fixture(scope="module")
def coda(tmp_path_factory):
    return run_jags(tmp_path_factory.mktemp("jags"))


def test_jags_gives_our_posterior(coda):
    found = comparison.check(ours(), draws=coda)
    assert (found.verdict, codes(found) - BY_CHANCE) == ("reproduced", set())
    assert len(found.values) == 7
    assert found.deficit < 0.5


def test_another_prior_is_not_reproduced_until_it_is_ours(tmp_path):
    index = run_jags(tmp_path, prior="60, 60")
    found = comparison.check(ours(), draws=index)
    assert found.verdict == "not-reproduced"
    assert "prevalence" in found.at_fault
    assert "--prior" in found.cause
    posterior = models.fit(ours().study, seed=1, priors={"prevalence": (60, 60)})
    assert comparison.check(posterior, draws=index).verdict == "reproduced"


def test_a_mirrored_chain_is_named(tmp_path):
    found = comparison.check(ours(), draws=run_jags(tmp_path, accuracy=(0.8, 0.2, 0.8)))
    assert found.verdict == "labels-swapped"
    assert any("label the classes differently" in notice.message for notice in found.warnings)
    assert "swapped in chain 2" in found.explanation


def test_every_format_gives_the_same_draws(coda, tmp_path):
    import xarray as xr

    study = ours().study
    draws = read_draws(coda, study)
    values = draws.values[:, :50]
    frames = [pd.DataFrame(chain, columns=list(draws.matching.ours)) for chain in values]
    wide = pd.concat(frames, keys=[1, 2, 3], names=["chain", "iteration"]).reset_index()
    wide.to_csv(tmp_path / "wide.csv")
    wide.drop(columns="chain").to_csv(tmp_path / "restarts.csv", sep=";", decimal=",", index=False)
    wide.melt(["chain", "iteration"], var_name="Parameter").to_csv(
        tmp_path / "long.csv", index=False
    )
    for number, frame in enumerate(frames):
        header, *rows = frame.assign(lp__=-1.0).to_csv(index=False).splitlines()
        header = header.replace("[", ".").replace("]", "")
        warm_up = ",".join(["0.5"] * 8)
        lines = [
            "# model = m",
            header,
            warm_up,
            "# Adaptation terminated",
            "# 1, 2",
            *rows,
            "#  Elapsed",
        ]
        (tmp_path / f"stan{number}.csv").write_text("\n".join(lines))
    dims = ("chain", "draw", "test")
    variables = {
        "prev": (dims[:2], values[..., 0]),
        "se": (dims, values[..., 1:4]),
        "sp": (dims, values[..., 4:]),
    }
    xr.Dataset(variables).to_netcdf(tmp_path / "a.nc", group="posterior", engine="h5netcdf")

    names = ("wide.csv", "restarts.csv", "long.csv", "a.nc")
    for source in (*(tmp_path / name for name in names), sorted(tmp_path.glob("stan*"))):
        found = read_draws(source, study)
        assert found.names == draws.names
        np.testing.assert_allclose(found.values, values)
    joined = wide.assign(chain=wide["chain"] % 2).rename(columns={"iteration": "draw"})
    np.testing.assert_allclose(read_draws(joined, study).values, values)
    assert read_draws(coda.with_name("CODAchain2.txt"), study).values.shape == (1, 3000, 7)


def test_a_pd_monitor_and_several_runs_are_read(coda, tmp_path):
    study = ours().study
    index = run_jags(tmp_path / "pd", accuracy=(0.8, 0.8))
    script = (tmp_path / "pd" / "run.txt").read_text()
    monitors = "monitor pD\nmonitor deviance\nmonitor p\nmonitor se, type(mean)\nmonitor prev"
    (tmp_path / "pd" / "run.txt").write_text(
        "load dic\n" + script.replace("monitor prev", monitors)
    )
    subprocess.run(["jags", "run.txt"], cwd=index.parent, check=True, capture_output=True)
    assert index.with_name("CODAchain0.txt").is_file()

    def by_hand(index):
        rows = [line.split() for line in index.read_text().splitlines()]
        first, last = next((int(a), int(b)) for name, a, b in rows if name == "se[2]")
        files = sorted(index.parent.glob("CODAchain[1-9].txt"))
        return [np.loadtxt(file, usecols=1)[first - 1 : last] for file in files]

    def read(source):
        found = read_draws(source, study)
        return found.values[..., found.names.index("sensitivity[t2]")]

    for source in (index, index.parent, sorted(index.parent.glob("CODA*")), [index, index]):
        np.testing.assert_allclose(read(source), by_hand(index))
    np.testing.assert_allclose(read([coda, index]), by_hand(coda) + by_hand(index))
    chosen = [run.with_name("CODAchain2.txt") for run in (coda, index)]
    np.testing.assert_allclose(read(chosen), [by_hand(coda)[1], by_hand(index)[1]])
    with pytest.raises(studies.InputError, match="numbered 0"):
        read(index.with_name("CODAchain0.txt"))


def own_draws():
    """Our draws (chain, draw) under the usual names. They match ours whatever the stream."""
    fit = ours().pymc
    values = fit.study.estimands(fit.parameters).reshape(
        fit.settings["chains"], -1, len(fit.estimates)
    )
    return values[..., 0], values[..., 1:4], values[..., 4:7]


def own_table(labels=(1, 2, 3)):
    prevalence, *accuracy = own_draws()
    columns = {"chain": np.indices(prevalence.shape)[0], "prev": prevalence}
    for (name, values), n in product(zip(("se", "sp"), accuracy, strict=True), range(3)):
        columns[f"{name}[{labels[n]}]"] = values[..., n]
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def own_object(labels=(0, 1, 2), scale=1.0):
    import xarray as xr

    from goldless.models.inference.compat import arviz_object

    prevalence, sensitivity, specificity = own_draws()
    sample = ("chain", "draw")
    variables = {
        "prev": (sample, scale * prevalence),
        "se": ((*sample, "test"), sensitivity),
        "sp": ((*sample, "assay"), specificity),
    }
    coordinates = dict(zip(sample, map(np.arange, prevalence.shape), strict=True))
    posterior = xr.Dataset(variables, coordinates | {"test": [*labels], "assay": [*labels]})
    return arviz_object({"posterior": posterior, "sample_stats": posterior[["prev"]] / 2})


def test_a_posterior_with_a_headline_quantity_unmatched_is_incomplete():
    halved = own_table(("ELISA", "PCR", "Culture"))
    halved[halved.filter(like="se[").columns] /= 2
    for draws in (halved, halved[["chain", "prev"]]):
        found = comparison.check(ours().pymc, draws=draws)
        assert (found.verdict, found.matching) == ("incomplete", {"prev": "prevalence"})
        assert found.not_compared == found.study.headline[1:]
    found = comparison.check(ours().pymc, draws=halved, names="se[PCR]=sensitivity[t2]")
    assert (found.verdict, found.at_fault) == ("not-reproduced", ["sensitivity[t2]"])


def test_counting_from_0_and_cell_probabilities_mislead_nothing():
    cells = pd.DataFrame(0.125, own_table().index, [f"p[{n}]" for n in range(1, 9)])
    for draws in (own_table((0, 1, 2)), cells.join(own_table())):
        found = comparison.check(ours().pymc, draws=draws)
        assert (found.verdict, list(found.values.index)) == ("reproduced", found.study.headline)
    assert found.unused == tuple(cells)


@pytest.mark.parametrize("labels", [(0, 1, 2), ("t1", "t2", "t3")])
def test_arviz_gives_the_same_draws_in_every_form(labels, tmp_path):
    whole = own_object(labels).isel(draw=slice(30))
    whole = whole.isel(test=[2, 0, 1])  # Coordinates, and not positions, say which is which.
    posterior = whole.posterior
    dataset = posterior.to_dataset() if hasattr(posterior, "to_dataset") else posterior
    tables = [dataset.to_dataframe()]
    if hasattr(whole, "to_dataframe"):  # ArviZ 1 has only xarray's.
        tables += [whole.to_dataframe(), whole.to_dataframe(groups="posterior")]
        tables += [whole.to_dataframe(include_index=False)]
    files = [tmp_path / f"{n}.csv" for n in range(len(tables))]
    for table, file in zip(tables, files, strict=True):
        table.to_csv(file)
    whole.to_netcdf(tmp_path / "a.nc")
    expected = np.dstack(own_draws())[:, :30]
    study = ours().study
    for source in (whole, posterior, *tables, *files, tmp_path / "a.nc"):
        found = read_draws(source, study)
        order = [found.names.index(name) for name in study.headline]
        np.testing.assert_allclose(found.values[..., order], expected)
        assert found.matching.unused == []


def test_arviz_summaries_are_checked_as_posteriors(tmp_path):
    import arviz as az

    fit = ours().pymc
    medians = {"stat_focus": "median"} if az.__version__ < "1" else {"kind": "all_median"}
    for options, against in (({}, "posterior means"), (medians, "posterior medians")):
        summary = az.summary(own_object(), **options)
        summary.to_csv(tmp_path / "summary.csv")
        for given in ({"estimates": summary}, {"draws": tmp_path / "summary.csv"}):
            found = comparison.check(ours(), **given)
            assert (found.verdict, found.against) == ("reproduced", against)
            assert found.matching["se[0]"] == "sensitivity[t1]"
            assert "Their limits match" in found.explanation

    summary = az.summary(own_object(), round_to=3)
    assert comparison.check(fit, summary.drop("sp[2]")).verdict == "incomplete"
    assert "not converged" in comparison.check(fit, summary.assign(r_hat=1.5)).explanation
    # The 1.0 of a table with three decimals is 1.000.
    summary.loc["sp[0]", "mean"] = 1.0
    assert comparison.check(fit, summary).at_fault == ["specificity[t1]"]
    rounded_away = comparison.check(fit, az.summary(own_object(scale=1e-6), round_to=3))
    assert (rounded_away.verdict, rounded_away.not_compared) == ("incomplete", ["prevalence"])


@pytest.mark.parametrize("design", [*DESIGNS, None])
def test_our_own_arviz_object_is_matched_in_every_design(design):
    fit = (compared_example(design) if design else ours()).pymc
    found = read_draws(fit.draws, fit.study)
    assert set(found.names) >= set(fit.study.headline)
    values = pd.DataFrame(fit.study.estimands(fit.parameters), columns=list(fit.study.quantities))
    np.testing.assert_allclose(found.values.reshape(len(values), -1), values[found.names])


def test_the_draws_of_a_rare_prevalence_are_checked_on_their_own_scale():
    pools = pd.DataFrame({"test": [1, 0], "n": [2, 998], "size": 10_000})
    fixed = "sensitivity[test]=1,specificity[test]=1"
    study = studies.latent_class(pools, tests="test", count="n", pool_size="size", fixed=fixed)
    result = compared(study)
    # Under a flat prior, the chance that a pool is negative has a beta posterior.
    rng = np.random.default_rng(1)
    right = 1 - rng.beta(998 + 1e-4, 3, size=4000) ** 1e-4
    for factor, verdict in ((1, "reproduced"), (2, "not-reproduced")):
        found = comparison.check(result, draws=pd.DataFrame({"prev": factor * right}))
        assert found.verdict == verdict


def test_chains_that_have_not_mixed_are_never_reproduced(coda):
    draws = read_draws(coda, ours().study)
    frame = pd.DataFrame(np.sort(draws.values[0], axis=0), columns=draws.names)
    found = comparison.check(ours(), draws=frame)
    assert found.verdict == "not-reproduced"
    assert "not converged" in found.explanation


def test_faulty_files_are_refused_by_their_cause(coda, tmp_path):
    shutil.copy(coda, tmp_path)
    (tmp_path / "other.csv").write_text("alpha,beta\n" + "1,2\n" * 30)
    with pytest.raises(studies.InputError, match="No chain file"):
        comparison.check(ours(), draws=tmp_path / "CODAindex.txt")
    (tmp_path / "CODAchain1.txt").write_text(coda.with_name("CODAchain1.txt").read_text()[:9000])
    (tmp_path / "logits.csv").write_text("prev,se1\n" + "-1.2,0.9\n" * 200)
    causes = {"CODAindex.txt": "cut short", "other.csv": "alpha, beta", "absent.nc": "Cannot read"}
    causes["logits.csv"] = "prev lie outside 0 to 1"
    for name, cause in causes.items():
        with pytest.raises(studies.InputError, match=cause):
            comparison.check(ours(), draws=tmp_path / name)


def test_published_medians_are_checked_where_there_is_no_maximum():
    priors = {"sensitivity[stool]": (4.44, 13.31), "specificity[stool]": (71.25, 3.75)}
    priors |= {"sensitivity[serology]": (21.96, 5.49), "specificity[serology]": (4.1, 1.76)}
    source = reference("hiv").source.replace("hiv_assays", "strongyloides")
    study = studies.latent_class(source, tests="stool,serology", count="count")
    posterior = models.fit(study, seed=1, priors=priors)
    theirs = {"prev": 0.773, "se[1]": 0.305, "se[2]": 0.888, "sp[1]": "0.960", "sp[2]": 0.696}
    found = comparison.check(posterior, theirs)
    assert (found.verdict, found.against) == ("reproduced", "posterior medians")
    assert comparison.check(posterior, theirs | {"prev": 0.841}).at_fault == ["prevalence"]


def test_exported_draws_are_those_of_the_fit_and_dic_counts_the_parameters(tmp_path):
    from goldless import mcem

    result = compared_example("latent-class")
    bootstrap = mcem.fit(result.study, seed=1, interval="bootstrap-normal", resamples=50, workers=1)
    for fit, name in ((result.pymc, "posterior_draws"), (bootstrap, "bootstrap_resamples")):
        fit.save(tmp_path / "saved")
        comparison.export(comparison.load(tmp_path / "saved"), tmp_path / name, formats="csv")
        draws = pd.read_csv(tmp_path / name / f"{name}.csv")
        assert draws["ppv[t2]"].std() == pytest.approx(fit.estimates["se"]["ppv[t2]"])
    result.pymc.draws.to_netcdf(tmp_path / "ours.nc")
    for source in ("ours.nc", "posterior_draws/posterior_draws.csv"):
        found = comparison.check(result.pymc, draws=tmp_path / source)
        assert found.values["distance"].abs().max() < 1e-6

    by_subject = next(iter(result.pymc.draws["log_likelihood"].data_vars.values())).to_numpy()
    deviance = -2 * by_subject.sum(axis=-1)
    assert result.pymc.criteria["dic"] == pytest.approx(deviance.mean() + deviance.var(ddof=1) / 2)


def test_the_commands_from_a_check_to_a_prediction(coda, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    (tmp_path / "theirs.csv").write_text("name;estimate\nprev;45,0\nse[1];50,0\n")
    (tmp_path / "new.csv").write_text("id,t1,t2,t3\n007,+,,-\n")

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    check = "check latent-class data.csv --tests t1,t2,t3 --seed 1 --reference t1"
    assert run(f"{check} --draws-file {coda}").exit_code == 0
    failed = run(f"{check} --estimates theirs.csv --json --save saved")
    assert (failed.exit_code, json.loads(failed.stdout)["verdict"]) == (3, "not-reproduced")
    assert run(f"{check} --estimates theirs.csv --out theirs.csv").exit_code == 2
    assert run(check).exit_code == 2
    assert run("report saved --out report.html").exit_code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        words in page
        for words in ("Not reproduced.", "--estimates=theirs.csv", "t1 taken as perfect", "DIC")
    )
    assert run("predict saved new.csv --out new.csv").exit_code == 2
    assert run("predict saved new.csv --out predicted.csv --at-prevalence 0.05").exit_code == 0
    header, row = (tmp_path / "predicted.csv").read_text().splitlines()
    assert (header, row[:10]) == ("id,t1,t2,t3,probability,lower,upper", "007,+,,-,0")
