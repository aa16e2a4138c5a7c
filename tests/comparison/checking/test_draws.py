"""Other people's posteriors, on what JAGS itself writes."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jags
from goldless import comparison, models, studies
from goldless.cli import app
from goldless.comparison.checking.draws_file import read_draws
from support import codes, compared, compared_example, reference, simulated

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
DATA = simulated("latent-class", subjects=600)[0]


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
    assert (found.verdict, codes(found)) == ("reproduced", set())
    assert len(found.values) == 7
    assert found.deficit < 0.5


def test_another_prior_is_not_reproduced_until_it_is_ours(tmp_path):
    index = run_jags(tmp_path, prior="20, 20")
    found = comparison.check(ours(), draws=index)
    assert (found.verdict, found.at_fault[0]) == ("not-reproduced", "prevalence")
    assert "--prior" in found.cause
    posterior = models.fit(ours().study, seed=1, priors={"prevalence": (20, 20)})
    assert comparison.check(posterior, draws=index).verdict == "reproduced"


def test_a_mirrored_chain_is_named(tmp_path):
    found = comparison.check(ours(), draws=run_jags(tmp_path, accuracy=(0.8, 0.2, 0.8)))
    assert (found.verdict, codes(found)) == ("labels-swapped", {"high-rhat"})
    assert "swapped in chain 2" in found.explanation


def test_every_format_gives_the_same_draws(coda, tmp_path):
    import xarray as xr

    study = ours().study
    draws = read_draws(coda, study)
    values = draws.values[:, :50]
    frames = [pd.DataFrame(chain, columns=draws.given) for chain in values]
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
    assert read_draws(coda.with_name("CODAchain2.txt"), study).values.shape == (1, 3000, 7)


def test_chains_that_have_not_mixed_are_never_reproduced(coda):
    draws = read_draws(coda, ours().study)
    frame = pd.DataFrame(np.sort(draws.values[0], axis=0), columns=draws.given)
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
