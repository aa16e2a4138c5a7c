"""The report as a Word file. Text goes in as text: nothing in it is read as a field or markup."""

import io
import re
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.shared import Inches, Pt

from .blocks import Block, Figure, Items, Table, Text
from .contents import Document
from .drawing import render
from .formats import readable

PAGE_WIDTH, PAGE_HEIGHT = 6.0, 8.0  # Inches, within the margins.
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _plain(text: str) -> str:
    return NOT_IN_XML.sub("\ufffd", text)


class _Writer:
    def __init__(self) -> None:
        self.file: Any = docx.Document()
        self.tables = self.figures = 0

    def add(self, block: Block) -> None:
        if isinstance(block, Text):
            paragraph = self.file.add_paragraph()
            paragraph.add_run(f"{_plain(block.lead)} " * bool(block.lead)).bold = True
            run = paragraph.add_run(_plain(block.text))
            run.font.name = "Courier New" if block.style == "code" else None
        elif isinstance(block, Items):
            if block.fold:
                self.file.add_paragraph(_plain(block.fold))
            for item in block.items:
                self.file.add_paragraph(_plain(item), "List Bullet")
        elif isinstance(block, Figure):
            self._figure(block)
        elif not block.hidden:
            self._table(block)

    def _figure(self, figure: Figure) -> None:
        self.figures += 1
        picture = self.file.add_picture(io.BytesIO(render(figure, "png")), Inches(PAGE_WIDTH))
        shrink = min(1.0, PAGE_HEIGHT / picture.height.inches)
        picture.width = int(shrink * picture.width)
        picture.height = int(shrink * picture.height)
        picture._inline.docPr.set("descr", _plain(figure.caption))
        self.file.paragraphs[-1].paragraph_format.keep_with_next = True
        self.file.add_paragraph(f"Figure {self.figures}. {_plain(figure.caption)}", "Caption")

    def _table(self, table: Table) -> None:
        self.tables += 1
        frame = table.frame if table.shown is None else table.shown
        caption = f"Table {self.tables}. {_plain(table.caption)}"
        if len(frame) > table.most_rows:
            caption += f" The first {table.most_rows} of {len(frame):,} rows; CSV holds them all."
        self.file.add_paragraph(caption, "Caption").paragraph_format.keep_with_next = True
        headers, rows, numeric = readable(frame.head(table.most_rows))
        grid = self.file.add_table(0, len(headers), "Table Grid")
        for number, texts in enumerate([headers, *rows]):
            for cell, text, right in zip(grid.add_row().cells, texts, numeric, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else None
                run = paragraph.add_run(_plain(text))
                run.bold = not number
                run.font.size = Pt(9)
        grid.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # On every page.
        self.file.add_paragraph()


def to_docx(document: Document) -> bytes:
    """Every section of the report, with numbered tables and figures."""
    writer = _Writer()
    content = io.BytesIO()
    properties = writer.file.core_properties
    properties.title = document.title
    properties.author = ""
    properties.comments = ""
    writer.file.add_heading(document.title, 0)
    writer.file.add_paragraph(_plain(document.subtitle), "Subtitle")
    for section in document.sections:
        writer.file.add_heading(section.title, 1)
        for block in section.blocks:
            writer.add(block)
    writer.file.save(content)
    return content.getvalue()
