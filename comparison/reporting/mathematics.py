"""An equation's LaTeX as MathML for a page, and as Office Math for Word."""

from functools import cache


@cache
def to_mathml(latex: str, display: str = "inline") -> str:
    """`display` is "inline" or "block". The LaTeX must be our own, and hold no user's text."""
    from latex2mathml.converter import convert

    # Some releases take this relation for a letter, and so set a small tilde with no space.
    return str(convert(latex, display=display)).replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")


def to_omml(latex: str) -> str:
    """An element `m:oMath`, whose prefix is left for the caller to declare."""
    from mathml2omml import convert

    return str(convert(to_mathml(latex)))
