"""The model of Zhang et al.: the crossed-effects core with two classes and two categories."""

from ...studies.designs.expert_panel import ExpertPanel
from .crossed.specification import CrossedModel
from .expert_panel_text import ExpertPanelText


class ExpertPanelModel(ExpertPanelText, CrossedModel[ExpertPanel]):
    """It adds nothing to the core but the names of its priors."""


specification = ExpertPanelModel
