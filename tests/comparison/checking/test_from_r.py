"""What R itself writes, and the manual's page for R users."""

import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jags
from goldless import comparison, models, studies
from goldless.comparison.checking.draws_file import read_draws
from support import ROOT

pytestmark = pytest.mark.thorough
PAGE = (ROOT / "docs" / "r.md").read_text("utf-8")
TESTS = ["a", "b", "é"]
# Draw i of variable j in chain c is (100 c + 10 j + i / 10) / 1000.
SAVING = """
library(coda)
chain <- function(c, names = c("prev", "se[1]", "sp[\\u00e9]")) {
  values <- outer(1:30 / 10, 10 * seq_along(names), "+") + 100 * c
  mcmc(matrix(values / 1000, 30, dimnames = list(NULL, names)), start = 501, thin = 2)
}
both <- mcmc.list(chain(1), chain(2))
saveRDS(both, "list.rds")
saveRDS(both, "xz.RDS", compress = "xz")
saveRDS(both, "version2.rds", version = 2, compress = FALSE)
saveRDS(setNames(both, c("first", "second")), "named.rds")
saveRDS(chain(1), "first.rds")
saveRDS(chain(2), "second.rds")
run <- list(end.state = "", mcmc = both, mutate = function(x) x, time = Sys.time())
saveRDS(structure(run, class = "runjags"), "runjags.rds")

save(both, file = "workspace.RData")
save(both, file = "workspace.rds")
saveRDS(data.frame(prev = 1:30 / 100), "table.rds")
saveRDS(1:30, "numbers.rds")
saveRDS(mcmc(1:30 / 100), "vector.rds")
saveRDS(mcmc(matrix(0.5, 30, 2)), "unnamed.rds")
saveRDS(chain(1, c("prev", "prev")), "twice.rds")
both[[2]][7, "prev"] <- NA
saveRDS(both, "gap.rds")
"""


def run_r(script, folder, **options):
    (folder / "script.R").write_text(script, "utf-8")
    done = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    jags.require_r()
    folder = tmp_path_factory.mktemp("rds")
    run_r(SAVING, folder)
    (folder / "cut.rds").write_bytes((folder / "list.rds").read_bytes()[:200])
    (folder / "text.rds").write_text("prev\n0.1\n")
    return folder


@pytest.fixture(scope="module")
def study():
    results = np.random.default_rng(1).integers(0, 2, (100, 3))
    return studies.latent_class(pd.DataFrame(results, columns=TESTS), tests=TESTS)


@pytest.mark.parametrize(
    "files",
    ["list.rds", "xz.RDS", "version2.rds", "named.rds", "runjags.rds", "first.rds second.rds"],
)
def test_every_way_of_saving_gives_the_draws(files, saved, study):
    draws = read_draws([saved / name for name in files.split()], study)
    chain, draw, variable = np.ogrid[1:3, 1:31, 1:4]
    assert draws.names == ["prevalence", "sensitivity[a]", "specificity[é]"]
    np.testing.assert_allclose(draws.values, (100 * chain + 10 * variable + draw / 10) / 1000)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("workspace.RData", "is an R workspace.*saveRDS"),
        ("workspace.rds", "no chains of class mcmc.*saveRDS"),
        ("table.rds", "of class data.frame, and no chains"),
        ("numbers.rds", "an object with no class"),
        ("vector.rds", "named column for each variable"),
        ("unnamed.rds", "named column for each variable"),
        ("twice.rds", "more than one column named prev"),
        ("gap.rds", "Some draws of prev are blank"),
        ("cut.rds", "cannot be read as an .rds file"),
        ("text.rds", "cannot be read as an .rds file"),
        ("absent.rds", "Cannot read"),
    ],
)
def test_anything_else_is_refused_by_its_cause(file, cause, saved, study):
    with pytest.raises(studies.InputError, match=cause):
        read_draws(saved / file, study)


def test_the_missing_extra_is_named(saved, study, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.conversion", None)
    with pytest.raises(studies.InputError, match="needs the `formats` extra"):
        read_draws(saved / "list.rds", study)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The folder in which the page's examples ran, but for that of runjags, as the page says."""
    jags.require_r("jsonlite")
    folder = tmp_path_factory.mktemp("page")
    examples = re.findall(r"^```r\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    runnable = [example for example in examples if "runjags::" not in example]
    assert len(runnable) == len(examples) - 1
    keeping = """
    write.csv(estimates, "estimates.csv")
    kept <- list(fit = fit$estimates, found = found[c("verdict", "explanation", "cause")])
    jsonlite::write_json(kept, "kept.json", auto_unbox = TRUE, digits = NA, null = "null")
    """
    # The command must be that of this interpreter, whatever else is on the path.
    command = folder / "goldless"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m goldless.cli "$@"\n')
    command.chmod(0o755)
    path = f"{folder}{os.pathsep}{os.environ['PATH']}"
    run_r("\n".join([*runnable, keeping]), folder, env=os.environ | {"PATH": path})
    return folder


def test_the_page_for_r_users_does_what_it_says(page):
    """The page asserts that the flag mends the verdict, and that our script is reproduced."""
    kept = json.loads((page / "kept.json").read_text("utf-8"))
    table = pd.read_csv(page / "estimates.csv", index_col=0)
    printed = pd.DataFrame(kept["fit"]).T[table.columns].astype(float)
    pd.testing.assert_frame_equal(table, printed, check_dtype=False)

    found = kept["found"]
    assert (found["verdict"], found["cause"]) == ("not-reproduced", "")
    assert found["explanation"].startswith(re.search(r"^> (.*)", PAGE, re.MULTILINE)[1])

    study = studies.latent_class(page / "animals.csv", tests="elisa,pcr,culture", prevalence="herd")
    from_rds, from_csv = (read_draws(page / name, study) for name in ("draws.rds", "draws.csv"))
    assert from_rds.names == from_csv.names
    np.testing.assert_allclose(from_rds.values, from_csv.values)

    # A script that is wrong as well is not excused by the priors.
    wrong = pd.read_csv(page / "draws.csv")
    wrong["se[1]"] *= 0.8
    verdict = comparison.check(models.fit(study, seed=1), draws=wrong)
    assert verdict.verdict == "not-reproduced"
    assert "default priors" not in verdict.explanation
    assert "also differ from our posterior with --default-priors uniform" in verdict.cause
