"""From a study, or a result, to the files of its script."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..studies.errors import InputError, whole_number
from ..studies.options import as_choice
from ..studies.registry import design_module
from ..studies.results.fit import POOLED, Fit, default_priors_of, given_priors
from ..studies.results.outputs import PathLike, check_output, make_folder, write_together
from ..studies.study import Study, check_study
from .priors import Priors
from .priors.stated import CURRENT, edition_of
from .scripts import for_jags, for_pymc
from .scripts.script import Script
from .scripts.settings import Settings
from .text import ModelText, checked

LANGUAGES = {"pymc": for_pymc, "jags": for_jags}
CHAINS = 4
TARGET_ACCEPT = 0.95


def code(
    study: Study | Any,
    out: PathLike | None = None,
    *,
    language: str = "pymc",
    priors: Priors | None = None,
    default_priors: str | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = CHAINS,
    target_accept: float = TARGET_ACCEPT,
) -> dict[str, str]:
    """A study's Bayesian model as a script that needs nothing of goldless. Nothing is fitted.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`. A fit, a comparison or a check
        will do too, and the script then has the priors and the seed of its posterior, if any.
    out
        A folder to write the files to. It is made if need be, and no other file in it is replaced.
    language
        "pymc" for `model.py`, or "jags" for `model.jags` and `run.R`.
    priors, default_priors
        As for `fit`. Those that are given here replace a result's.
    seed, draws, tune, chains, target_accept
        For the script's sampler. By default the seed is 1, and each chain has 1,000 draws in PyMC
        and 5,000 in JAGS, which has no `target_accept`.

    Returns
    -------
    The text of each file by its name, with the data in `data.csv`.

    Examples
    --------
    >>> from goldless import models, studies
    >>> data, keywords, _ = studies.simulate("hui-walter", seed=1)
    >>> list(models.code(studies.latent_class(data, **keywords), language="jags"))
    ['data.csv', 'model.jags', 'run.R']
    """
    writer = LANGUAGES[as_choice(language, "--language", LANGUAGES)]
    recorded = _recorded(study)
    study = check_study(getattr(study, "study", study))
    if priors is None:
        priors = given_priors(recorded)
    if default_priors is None:
        default_priors = default_priors_of(recorded) if recorded else POOLED
    edition = edition_of(recorded) if recorded else CURRENT
    module = design_module("models", study.design, "_text")
    model: ModelText[Any] = module.text(study, *checked(priors, default_priors), edition)
    model.refuse_unidentified()

    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    settings = Settings(
        title=f"The {study.design} model, by goldless {version('goldless')}",
        seed=whole_number(recorded.get("seed", 1) if seed is None else seed, "seed", 0),
        draws=draws if draws is None else whole_number(draws, "draws", 50),
        tune=tune if tune is None else whole_number(tune, "tune", 50),
        chains=whole_number(chains, "chains", 2),
        target_accept=target_accept,
    )
    script = Script(writer.ONE_AT_A_TIME)
    model.write(script)
    script = script.pruned()
    data = script.table().to_csv(index=False, float_format="%.12g", lineterminator="\n")
    files: dict[str, str] = {"data.csv": data, **writer.files(script, settings)}
    if out is not None:
        _write(files, make_folder(out), study.source)
    return files


def _recorded(result: Any) -> dict[str, Any]:
    """The settings of any posterior that a result has."""
    result = getattr(result, "result", result)
    posterior = getattr(result, "pymc", result)
    is_posterior = isinstance(posterior, Fit) and posterior.engine == "pymc"
    return dict(posterior.settings) if is_posterior else {}


def _write(files: dict[str, str], folder: Path, source: str) -> None:
    """A file that differs may be the user's data, or a script that they have changed."""
    for name, text in files.items():
        path = check_output(folder / name, source)
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(
                f"{path} already exists, and would be lost. Remove it, or choose another folder."
            )
    write_together([(folder / name, text.encode()) for name, text in files.items()])
