"""A self-contained page, for a reader who will never run the program. Every text is escaped."""

from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

from ssp_reports.blocks import Page


def as_html(page: Page, made_on: date) -> str:
    loader = PackageLoader("ssp_reports.formats")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    sections = [section for section in page.sections if section.blocks]
    return templates.get_template("page.html").render(page=page, sections=sections, made_on=made_on) + "\n"
