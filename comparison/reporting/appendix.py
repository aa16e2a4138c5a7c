"""The report's appendix: the Bayesian model as a script."""

from ...studies.errors import Command, InputError, Option
from ...studies.results.fit import Fit
from .advice import apart
from .blocks import Advice, Block, Script, Text

SCRIPT = "model.py"


def script(posterior: Fit | None) -> list[Block]:
    """The script of a posterior, or else why there is none."""
    if posterior is None:
        return []
    from ...models import code

    try:
        files = code(posterior)
    except InputError as refusal:
        return [
            Text(
                f"This model could not be written as a script. {apart(str(refusal))[0]}",
                style="verbatim",
            )
        ]
    text = (
        f"This PyMC script, {SCRIPT}, has the same model and priors, and needs nothing of "
        "goldless. It uses PyMC's own sampler, so it agrees with this report within Monte Carlo "
        "error. It gives the main quantities, and leaves out those derived from them."
    )
    step = (
        *("To write it with the data file that it reads, save the result with ", Option("save")),
        *(", and run ", Command("code RESULT --out FOLDER"), ". For JAGS, add "),
        *(Option("language", "jags"), "."),
    )
    return [Text(text), Advice([step], "To run it"), Script(SCRIPT, files[SCRIPT])]
