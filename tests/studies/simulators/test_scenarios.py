"""Named scenarios, and those in files."""

import pytest

from goldless import studies
from goldless.studies import InputError
from support import named_study


def test_every_named_scenario_can_be_drawn():
    names = studies.scenario_names()
    assert {"kang-1-n122", "kang-5-n1000", "hawkins", "xie-separated"} <= set(names)
    for name in names:
        assert named_study(name).subjects >= 100


def test_scenario_file_and_its_mistakes(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('design = "latent-class"\n[truth]\nsubjects = 77\nprevalence = 0.4\n')
    data, _, truth = studies.simulate(path, seed=1)
    assert (len(data), truth["prevalence"]) == (77, pytest.approx(0.4))
    path.write_text('design = "latent-class"\n[truth]\nsubject = 77\n')
    with pytest.raises(InputError, match="Did you mean 'subjects'"):
        studies.simulate(path)
