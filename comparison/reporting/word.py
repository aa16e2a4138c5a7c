"""The report as a Word file. Text goes in as text: nothing in it is read as a field or markup."""

import io
import re
from typing import Any

import docx
import numpy as np
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Pt, RGBColor

from ...studies.study import Array
from .advice import runs
from .blocks import Advice, Block, Equation, Figure, Items, Script, Table, Text
from .document import Document
from .drawing import render
from .formats import printed
from .mathematics import to_omml

# In inches: A4, and the text's width and greatest figure, which fit on US Letter too.
PAGE = (8.27, 11.69)
TEXT_WIDTH, FIGURE_HEIGHT = 6.5, 8.2
# In inches: the text's width on a page that is turned on its side.
LANDSCAPE_WIDTH = 9.9
# In inches: the room for an equation's number, and for a symbol that is explained.
NUMBER_WIDTH, SYMBOL_WIDTH = 0.55, 1.1
# A character's width as a share of its size: that of a digit, unless it is one of these. They are
# those of DejaVu Sans, which is wider than Arial and takes its place where Arial is not installed.
DIGIT = 0.64
WIDTHS = dict.fromkeys(" \xa0.,:;()/-fijlrtI", 0.38) | dict.fromkeys("mwMW∞%+−", 0.9)
CAPITAL = 0.72
# Bold type is wider by this factor.
BOLD = 1.12
# In points: a cell's margin on each side, and the room that is left beside its text.
MARGIN, SLACK = 4, 2
LONGEST_LINE = 36.0
TABLE_SIZES = (9, 8, 7, 6)
# A grid of intervals that would need smaller type than this is set on its side.
SMALLEST_UPRIGHT = 8
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _plain(text: str) -> str:
    return NOT_IN_XML.sub("\ufffd", text)


def _signed(text: str) -> str:
    """With true minus signs, since a line may break after a hyphen."""
    return re.sub(r"(?:^|(?<=[\s(]))-(?=[\d∞])", "−", text)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _add_field(paragraph: Any, instruction: str, shown: str) -> None:
    """A number that Word keeps up to date."""
    paragraph.add_run()._r.append(_element("fldChar", fldCharType="begin"))
    code = _element("instrText")
    code.text = instruction
    paragraph.add_run()._r.append(code)
    paragraph.add_run()._r.append(_element("fldChar", fldCharType="separate"))
    paragraph.add_run(shown)
    paragraph.add_run()._r.append(_element("fldChar", fldCharType="end"))


def _mathematics(latex: str) -> Any:
    """A displayed equation, whose only child is the same equation for use within a line."""
    display = parse_xml(f"<m:oMathPara {nsdecls('m')}>{to_omml(latex)}</m:oMathPara>")
    # Word draws an empty box for a missing limit or degree, unless it is told to hide it.
    hidden = {qn("m:val"): "1"}
    for operator in display.iter(qn("m:nary")):
        if not len(operator.find(qn("m:sup"))):
            operator.find(qn("m:naryPr")).append(OxmlElement("m:supHide", hidden))
    for root in display.iter(qn("m:rad")):
        root[:0] = [OxmlElement("m:radPr"), OxmlElement("m:deg")]
        root[0].append(OxmlElement("m:degHide", hidden))
    return display


def _add_rule(row: Any, side: str) -> None:
    for cell in row.cells:
        properties = cell._tc.get_or_add_tcPr()
        if (borders := properties.find(qn("w:tcBorders"))) is None:
            borders = _element("tcBorders")
            properties.append(borders)
        borders.append(_element(side, val="single", sz="6", color="000000"))


def _widest(texts: list[str], breaks: str) -> float:
    """The width, in ems, of the widest piece into which some texts break."""
    pieces = {piece for text in texts for piece in re.split(breaks, text)}
    widths = (sum(WIDTHS.get(c, CAPITAL if c.isupper() else DIGIT) for c in p) for p in pieces)
    return max(widths, default=DIGIT)


def column_widths(
    headers: list[str], rows: list[list[str]], inches: float = TEXT_WIDTH, whole: bool = False
) -> tuple[int, Array]:
    """The largest type at which no word need be broken, and each column's width in points.

    With `whole`, no line is broken either, but in the first column.
    """
    columns = [[row[n] for row in rows] for n in range(len(headers))]
    in_header = BOLD * np.array([_widest([header], "[ \n]") for header in headers])
    longest_word = np.maximum(in_header, [_widest(column, "[ \n]") for column in columns])
    longest_line = np.minimum(LONGEST_LINE, [_widest(column, "\n") for column in columns])
    longest_line = np.maximum(longest_line, longest_word)
    if whole:
        longest_word[1:] = longest_line[1:]
        longest_word[0] = min(longest_line[0], max(longest_word[0], LONGEST_LINE / 3))
    room = 72 * inches
    for size in TABLE_SIZES:
        least, ample = (2 * MARGIN + SLACK + size * ems for ems in (longest_word, longest_line))
        # The largest type is only for a table in which nothing wraps.
        if (ample if size == TABLE_SIZES[0] else least).sum() <= room:
            break
    if least.sum() > room or ample.sum() <= room:
        widths = least if least.sum() > room else ample
        return size, widths * room / widths.sum()
    # The columns that want least get all of it, so that the longest texts are those that wrap.
    caps = np.linspace(0, ample.max(), 200)[:, None]
    tried = np.maximum(least, np.minimum(ample, caps))
    widths = tried[tried.sum(axis=1) <= room][-1]
    return size, widths * room / widths.sum()


class _Writer:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.file: Any = docx.Document()
        self.is_turned = False
        self._set_page()
        self._set_styles()

    def _set_page(self) -> None:
        (section,) = self.file.sections
        section.page_width, section.page_height = map(Inches, PAGE)
        section.left_margin = section.right_margin = Inches((PAGE[0] - TEXT_WIDTH) / 2)
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _add_field(footer, "PAGE", "1")

    def _turn(self, sideways: bool) -> None:
        """Start a page on its side, or an upright one, unless the page is that way already."""
        if sideways == self.is_turned:
            return
        self.is_turned = sideways
        section = self.file.add_section()
        section.orientation = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = section.page_height, section.page_width

    def _set_styles(self) -> None:
        styles = self.file.styles
        styles["Normal"].font.size = Pt(11)
        styles["Normal"].font.name = "Times New Roman"
        for name in ("Title", "Subtitle", "Heading 1", "Caption"):
            styles[name].font.color.rgb = RGBColor(0, 0, 0)
        styles["Title"].font.size = Pt(20)
        styles["Caption"].font.bold = False
        styles["Caption"].paragraph_format.space_before = Pt(8)
        styles["Caption"].paragraph_format.space_after = Pt(6)
        code = styles.add_style("Code", WD_STYLE_TYPE.PARAGRAPH)
        code.font.name = "Courier New"
        code.font.size = Pt(9)
        script = styles.add_style("Script", WD_STYLE_TYPE.PARAGRAPH)
        script.base_style = code
        script.font.size = Pt(7.5)  # A line of 100 letters then fits.
        script.paragraph_format.space_after = Pt(0)
        script.paragraph_format.line_spacing = 1
        advice = styles.add_style("Advice", WD_STYLE_TYPE.PARAGRAPH)
        advice.base_style = styles["Normal"]
        borders = _element("pBdr")
        for side in ("top", "left", "bottom", "right"):
            borders.append(_element(side, val="single", sz="6", space="5", color="0072B2"))
        advice.element.get_or_add_pPr().append(borders)
        advice.paragraph_format.space_after = Pt(4)
        advice.paragraph_format.keep_with_next = True
        advice.font.name = "Arial"
        advice.font.size = Pt(9)
        symbol = styles.add_style("Symbol Meaning", WD_STYLE_TYPE.PARAGRAPH)
        symbol.base_style = styles["Normal"]
        symbol.paragraph_format.left_indent = Inches(SYMBOL_WIDTH)
        symbol.paragraph_format.first_line_indent = Inches(0.2 - SYMBOL_WIDTH)
        symbol.paragraph_format.tab_stops.add_tab_stop(Inches(SYMBOL_WIDTH))
        symbol.paragraph_format.space_after = Pt(2)
        for size in TABLE_SIZES:
            style = styles.add_style(f"Table Text {size}", WD_STYLE_TYPE.PARAGRAPH)
            style.font.name = "Arial"
            style.font.size = Pt(size)
            style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
            style.paragraph_format.line_spacing = 1

    def heading(self, title: str) -> None:
        self._turn(sideways=False)
        self.file.add_heading(title, 1)

    def add(self, block: Block) -> None:
        if not isinstance(block, Table):
            self._turn(sideways=False)
        if isinstance(block, Text):
            paragraph = self.file.add_paragraph(style="Code" if block.style == "code" else None)
            if block.lead:
                paragraph.add_run(f"{_plain(block.lead)} ", "Strong")
            paragraph.add_run(_plain(block.text if block.style == "code" else _signed(block.text)))
        elif isinstance(block, Advice):
            self._advice(block)
        elif isinstance(block, Items):
            if block.fold:
                self.file.add_paragraph(_plain(block.fold))
            for item in block.items:
                self.file.add_paragraph(
                    _plain(item), "List Number" if block.numbered else "List Bullet"
                )
        elif isinstance(block, Figure):
            self._figure(block)
        elif isinstance(block, Equation):
            self._equation(block)
        elif isinstance(block, Script):
            self.file.add_paragraph(_plain(block.source), "Script")
        elif not block.hidden:
            self._table(block)

    def _advice(self, advice: Advice) -> None:
        title = self.file.add_paragraph(style="Advice")
        title.add_run(advice.title, "Strong")
        title.paragraph_format.space_before = Pt(8)
        for step in advice.steps:
            paragraph = self.file.add_paragraph(style="Advice")
            for words, typed in runs(step):
                paragraph.add_run(_plain(words)).font.name = "Courier New" if typed else None
        last = self.file.paragraphs[-1].paragraph_format
        last.space_after = Pt(12)
        last.keep_with_next = False

    def _equation(self, equation: Equation) -> None:
        lead = self.file.add_paragraph(_plain(equation.lead)).paragraph_format
        lead.keep_with_next = True
        lead.space_before = Pt(8)
        # Word shrinks an equation that shares its paragraph, so the number has a cell of its own.
        grid = self.file.add_table(0, 2)
        grid.autofit = False
        grid.columns[0].width = Inches(TEXT_WIDTH - NUMBER_WIDTH)
        grid.columns[1].width = Inches(NUMBER_WIDTH)
        row = grid.add_row()
        row._tr.get_or_add_trPr().append(_element("cantSplit"))
        lines, number = row.cells
        for n, line in enumerate(equation.lines):
            paragraph = lines.add_paragraph() if n else lines.paragraphs[0]
            paragraph._p.append(_mathematics(line))
        number.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.CENTER
        label = number.paragraphs[0]
        label.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        label.add_run("(")
        _add_field(label, "SEQ Equation \\* ARABIC", str(equation.number))
        label.add_run(")")
        for symbol, meaning in equation.symbols.items():
            paragraph = self.file.add_paragraph(style="Symbol Meaning")
            paragraph._p.append(_mathematics(symbol)[0])
            paragraph.add_run(f"\t{_plain(meaning)}")

    def _caption(self, kind: str, number: int, text: str) -> Any:
        paragraph = self.file.add_paragraph(f"{kind} {self.prefix}", "Caption")
        _add_field(paragraph, f"SEQ {kind} \\* ARABIC", str(number))
        paragraph.add_run(". ")
        for run in paragraph.runs:
            run.style = "Strong"
        paragraph.add_run(_plain(text))
        return paragraph

    def _figure(self, figure: Figure) -> None:
        picture = self.file.add_picture(io.BytesIO(render(figure, "png")), Inches(TEXT_WIDTH))
        shrink = min(1.0, FIGURE_HEIGHT / picture.height.inches)
        picture.width = int(shrink * picture.width)
        picture.height = int(shrink * picture.height)
        picture._inline.docPr.set("descr", _plain(figure.caption))
        self.file.paragraphs[-1].paragraph_format.keep_with_next = True
        self._caption("Figure", figure.number, figure.caption)

    def _table(self, table: Table) -> None:
        caption, headers, rows, numeric, bands = printed(table)
        rows = [list(map(_signed, row)) for row in rows]
        size, widths = column_widths(headers, rows, whole=table.banded)
        if is_wide := table.banded and size < SMALLEST_UPRIGHT:
            size, widths = column_widths(headers, rows, LANDSCAPE_WIDTH, whole=True)
        self._turn(is_wide)
        self._caption("Table", table.number, caption).paragraph_format.keep_with_next = True
        grid = self.file.add_table(0, len(headers))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Pt(width)
        margins = _element("tblCellMar")
        margins.extend(_element(side, w=str(20 * MARGIN), type="dxa") for side in ("left", "right"))
        grid._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
        style = self.file.styles[f"Table Text {size}"].style_id
        for number, texts in enumerate([headers, *rows]):
            if number - 1 in bands:
                first, *_, last = grid.add_row().cells
                band = first.merge(last).paragraphs[0]
                band._p.style = style
                band.paragraph_format.keep_with_next = True
                band.add_run(_plain(bands[number - 1])).italic = True
            row = grid.add_row()
            row._tr.get_or_add_trPr().append(_element("cantSplit"))
            for cell, text, right in zip(row.cells, texts, numeric, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = style  # Looking a style up by name for each cell is slow.
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else None
                # A short table stays on one page, and a long one leaves no header alone.
                paragraph.paragraph_format.keep_with_next = number < (
                    len(rows) if len(rows) < 16 else 2
                )
                paragraph.add_run(_plain(text)).bold = not number or None
        grid.rows[0]._tr.get_or_add_trPr().append(_element("tblHeader"))  # On every page.
        for row, side in ((0, "top"), (0, "bottom"), (-1, "bottom"))[: 2 + bool(rows)]:
            _add_rule(grid.rows[row], side)
        if not is_wide:
            self.file.add_paragraph().paragraph_format.space_after = Pt(0)


def to_docx(document: Document) -> bytes:
    """Every section of the report, with numbered equations, tables and figures."""
    writer = _Writer(document.prefix)
    content = io.BytesIO()
    properties = writer.file.core_properties
    properties.title = _plain(document.title)
    properties.author = ""
    properties.comments = ""
    writer.file.add_heading(document.title, 0)
    if document.subtitle:
        writer.file.add_paragraph(_plain(document.subtitle), "Subtitle")
    for section in document.sections:
        if section.title:
            writer.heading(section.title)
        for block in section.blocks:
            writer.add(block)
    writer.file.save(content)
    return content.getvalue()
