"""Rules of the layout that import-linter's contracts cannot state."""

import grimp

from support import ROOT

LAYERS = [f"goldless.{layer}" for layer in ("comparison", "mcem", "models", "studies")]
# The two rater designs share one core in each layer.
SHARED = {("ordinal_raters", "crossed"), ("expert_panel", "crossed")}


def design_of(module):
    parts = module.split(".")
    return (
        parts[parts.index("designs") + 1].removesuffix("_text") if "designs" in parts[:-1] else None
    )


def test_each_paper_has_a_short_model_and_an_algorithm_of_the_same_name():
    models, mcem = (
        sorted((ROOT / side / "papers").glob("[a-z]*.py")) for side in ("models", "mcem")
    )
    assert len(models) == 5
    assert [page.name for page in models] == [page.name for page in mcem]
    assert max(len(page.read_text("utf-8").splitlines()) for page in models) <= 60


def test_no_design_imports_another():
    graph = grimp.build_graph(*LAYERS, cache_dir=None)
    imports = {
        (module, imported): (design_of(module), design_of(imported))
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
    }
    between = {pair: designs for pair, designs in imports.items() if all(designs)}
    assert between
    strays = [pair for pair, (one, other) in between.items() if one != other]
    assert [pair for pair in strays if between[pair] not in SHARED] == []
