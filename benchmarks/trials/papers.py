"""The five papers' simulation settings, beside the figures that the papers print.

Study n of a setting is replicate n of `goldless coverage SCENARIO --seed 1`.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from records import Cells, Figures, Record

from goldless import comparison
from goldless.comparison.simulation.replicate import Plan
from goldless.comparison.simulation.summary import summarise
from goldless.studies.simulators.scenarios import find_scenario

from . import Setting, on_record

# From Table 3 of Kang et al.: by configuration, the lowest and the highest coverage of the six
# accuracies, by each of these methods.
KANG_METHODS = ("louis", "bootstrap-normal", "bootstrap-percentile")
KANG = {
    1: ((0.887, 0.952), (0.871, 0.939), (0.904, 0.948)),
    2: ((0.822, 0.916), (0.822, 0.913), (0.833, 0.928)),
    3: ((0.888, 0.953), (0.869, 0.943), (0.924, 0.956)),
    4: ((0.796, 0.949), (0.781, 0.947), (0.810, 0.952)),
    5: ((0.815, 0.943), (0.792, 0.941), (0.823, 0.948)),
}
# From Tables S.3 and S.1 of Zhang et al., with normal effects: the mean estimates of prevalence,
# sensitivity and specificity, and how often IC_H(0),Q chose the mixture.
ZHANG = {
    "zhang-s3-missing-calls-j5-normal": ("0.70, 0.87, 0.87", "0.94"),
    "zhang-s1-no-experts-j10-normal": ("0.78, 0.81, 0.81", "0.53"),
}
# The bias of p_correct, from Section 4.2 of Xie et al.: 0.466 for a truth of 0.454.
XIE = {"xie-lambda0-normal": "+0.012"}
WITTE = (
    *("constant-moderate-se50-sp90-n100", "constant-moderate-se50-sp90-n1000"),
    *("falling-short-se50-sp50-n1000", "rising-long-se90-sp90-n1000"),
)
ACCURACIES = "sensitivity|specificity"
# The cells of a row, from a scenario's name, a method, its measures and the whole coverage study.
Describe = Callable[[str, str, pd.DataFrame, comparison.Coverage], Cells]


def replicate(name: str, methods: tuple[str, ...], number: int) -> Record:
    scenario = replace(find_scenario(name), selection=name in ZHANG)
    options = {"verdicts": False, "seed": 1, "level": 0.95, "resamples": None, "priors": {}}
    return Plan(scenario=scenario, methods=methods, default_priors="pooled", **options)(number)


def summarised(name: str, methods: Iterable[str], records: list[Record]) -> comparison.Coverage:
    settings = {"methods": list(methods), "level": 0.95, "verdicts": False}
    return summarise(records, settings | {"selection": name in ZHANG}, {})


def rows(name: str, methods: tuple[str, ...], describe: Describe, records: list[Record]):
    """A row for each method. The biased methods, which every run repeats, go with the profile."""
    found = summarised(name, methods, records)
    for method, own in found.rows.set_index("estimand").groupby("method", sort=False):
        if method in methods or "profile" in methods:
            troubles = own[["failed", "unconverged"]].max()
            cells = {"method": f"`{method}`" if method in methods else method}
            cells |= describe(name, method, own, found)
            yield cells | {trouble: count or "" for trouble, count in troubles.items()}


def setting(name: str, methods: str, studies: int, describe: Describe) -> Setting:
    given = name, tuple(methods.split(","))
    labels = {"scenario": f"`{name}`", "method": methods}
    return Setting(labels, studies, partial(replicate, *given), partial(rows, *given, describe))


def _range(values: Iterable[float]) -> str:
    return "{:.3f}–{:.3f}".format(*pd.Series(values).agg(["min", "max"]))


def _spread(own: pd.DataFrame) -> Cells:
    return {"coverage": _range(own["coverage"]), "mean length": f"{own['length'].mean():.2f}"}


def kang(name: str, method: str, own: pd.DataFrame, _: object) -> Cells:
    theirs = dict(zip(KANG_METHODS, map(_range, KANG[int(name.split("-")[1])]), strict=True))
    return _spread(own.filter(regex=ACCURACIES, axis=0)) | {
        "the paper's coverage": theirs.get(method, "")
    }


def hawkins(_: str, __: str, own: pd.DataFrame, ___: object) -> Cells:
    index = own.filter(regex=r"prevalence|\[index\]", axis=0).sort_index().itertuples()
    return {r.Index.removesuffix("[index]"): f"{r.coverage:.3f} ({r.bias:+.3f})" for r in index}


def witte(_: str, __: str, own: pd.DataFrame, ___: object) -> Cells:
    own = own.filter(like="incidence", axis=0)
    return _spread(own) | {"largest bias": f"{max(own['bias'], key=abs):+.3f}"}


def zhang(_: str, __: str, own: pd.DataFrame, ___: object) -> Cells:
    return {row.Index: f"{row.coverage:.2f} ({row.length:.2f})" for row in own.itertuples()}


def zhang_choice(name: str, _: str, own: pd.DataFrame, found: comparison.Coverage) -> Cells:
    picks = found.selection.query("criterion == 'ichq'")
    share = picks["share"][picks["model"].str.startswith("mixture")].sum()
    means = ", ".join(f"{mean:.2f}" for mean in own["truth"] + own["bias"])
    cells = {"method": "", "mean estimates": means, "the paper's means": ZHANG[name][0]}
    return cells | {"mixture chosen": f"{share:.2f}", "the paper's share": ZHANG[name][1]}


def xie(name: str, _: str, own: pd.DataFrame, __: object) -> Cells:
    bias = {"bias of `p_correct`": f"{own['bias']['p_correct']:+.3f}"}
    return _spread(own) | bias | {"the paper's bias": XIE.get(name, "")}


KANG_RUNS = {"profile,louis": 1000, "bootstrap-normal,bootstrap-percentile": 400, "credible": 200}
TRIALS = {
    "kang": [setting(f"kang-{n}-n122", *run, kang) for n in KANG for run in KANG_RUNS.items()],
    "hawkins": [
        setting("hawkins", "profile,louis,bootstrap-normal,bootstrap-percentile", 1000, hawkins),
        setting("hawkins", "credible", 300, hawkins),
    ],
    "witte": [
        setting(f"witte-{n}", "profile,louis,bootstrap-percentile", 300, witte) for n in WITTE
    ],
    "zhang": [
        setting("zhang-normal", "profile,louis", 300, zhang),
        setting("zhang-normal", "credible", 100, zhang),
        setting("zhang-normal-no-experts", "profile,louis", 100, zhang),
        setting("zhang-normal-no-experts", "credible", 50, zhang),
    ],
    "zhang-choice": [setting(name, "louis", 50, zhang_choice) for name in ZHANG],
    "xie": [
        setting("xie-separated", "profile,louis", 200, xie),
        setting("xie-lambda0-normal", "profile,louis", 20, xie),
    ],
}


def headline(results: Path) -> Figures:
    """The README's sentence, which needs all five of Kang et al.'s configurations."""
    found = on_record(results, "kang", TRIALS["kang"][:: len(KANG_RUNS)])
    profiles = [[record["result"] for record in own if "result" in record] for own in found]
    if not all(profiles):
        return Figures("", [])
    table = pd.concat(summarised("kang", ["profile"], own).rows for own in profiles)
    ours = table.query("method == 'profile'").set_index("estimand")["coverage"]
    theirs = [limit for ranges in KANG.values() for limit in ranges[-1]]
    text = (
        "In the settings of Kang et al., with 122 subjects, the default 95% interval had a coverage"
        f" of {_range(ours.filter(regex=ACCURACIES))}. The paper reports {_range(theirs)} for "
        "its percentile bootstrap."
    )
    return Figures(text, [record for own in found for record in own])
