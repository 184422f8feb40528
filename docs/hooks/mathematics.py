"""Turn `$...$` and `$$...$$` into MathML while the site is built, so that browsers need no script to show them."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.mathematics")

# How the Arithmatex extension marks a formula.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def to_mathml(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes an unknown command through as text.
        if unknown := re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s: unknown LaTeX command %s", page.file.src_uri, ", ".join(unknown))
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(to_mathml, content)
