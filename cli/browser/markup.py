"""The small parts that the page is made of. Every text goes in as text, and never as markup.

A control holds no answer of its own. It names an action of the workbench, which `page.js` sends.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from shiny import ui

from .fields import Key


def identity(*parts: str) -> str:
    """An element's ID, which stays the same each time that the page is drawn."""
    return "e" + hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


def sends(action: str, key: Key = (), item: str = "") -> dict[str, str]:
    """The attributes of a control."""
    return {"id": identity(action, item, *key), "data-sends": json.dumps([action, key, item])}


def button(words: str, action: str, key: Key = (), item: str = "", **more: Any) -> ui.Tag:
    """A button. It sends its own `value`, or that of the list whose ID is its `data_list`."""
    look = more.pop("look", "btn-outline-secondary btn-sm")
    return ui.tags.button(
        words, sends(action, key, item) | more, type="button", class_=f"btn {look}"
    )


def select(attributes: Mapping[str, Any], choices: Mapping[str, str], chosen: str) -> ui.Tag:
    """A list from which to choose one."""
    options = [
        ui.tags.option(words, value=one, selected=one == chosen) for one, words in choices.items()
    ]
    return ui.tags.select(dict(attributes), options, class_="form-select")


def text_box(attributes: Mapping[str, Any], text: str) -> ui.Tag:
    """A box to type in."""
    return ui.tags.input(
        dict(attributes), type="text", value=text, class_="form-control", autocomplete="off"
    )


def tick_box(
    attributes: Mapping[str, Any], words: str, ticked: bool, kind: str = "checkbox"
) -> ui.Tag:
    """A box to tick, or a radio button, with its words."""
    box = ui.tags.input(dict(attributes), type=kind, checked=ticked)
    return ui.tags.label(box, " ", words, id=f"{attributes['id']}-label", class_="tick")


def notice(tone: str, lead: str, *text: ui.TagChild) -> ui.Tag:
    """A box whose `tone` is "good", "doubtful", "bad" or ""."""
    return ui.div(ui.tags.b(lead), " ", *text, class_=f"notice {tone}")


def table(caption: str, headers: Sequence[str], rows: Sequence[Sequence[ui.TagChild]]) -> ui.Tag:
    """A table that scrolls sideways if it must."""
    head = ui.tags.thead(ui.tags.tr([ui.tags.th(text, scope="col") for text in headers]))
    body = ui.tags.tbody([ui.tags.tr([ui.tags.td(cell) for cell in row]) for row in rows])
    grid = ui.div(
        ui.tags.table(head, body), class_="scroll", tabindex="0", role="region", aria_label=caption
    )
    return ui.div(ui.p(caption, class_="hint"), grid, class_="captioned")
