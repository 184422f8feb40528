"""Turn `$...$` and `$$...$$` into MathML while the site is built, so that browsers need no script to show them."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.mathematics")

# How the Arithmatex extension marks a formula.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# Where the converter's output would be set too tightly: "distributed as", plus or minus, hats and logarithms.
SPACING = {
    "<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    "<mi>&#x000B1;</mi>": "<mo>&#x000B1;</mo>",
    "<mo>&#x0005E;</mo>": '<mo stretchy="false">&#x002C6;</mo>',
    "<mi>log</mi>": '<mo lspace="0.17em" rspace="0.17em">log</mo>',
}


def to_mathml(latex: str, display: str) -> str:
    mathml = convert(latex, display=display)
    for tight, spaced in SPACING.items():
        mathml = mathml.replace(tight, spaced)
    return mathml


def on_page_content(content: str, page: Page, **_: object) -> str:
    def replace(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        if tag == "span":
            mathml = to_mathml(latex, "inline")
        else:
            # Equations that stand side by side are kept separate, so that a phone can stack them.
            mathml = "".join(to_mathml(equation, "block") for equation in latex.split(r"\qquad"))
        # The converter passes an unknown command through as text.
        if unknown := re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s: unknown LaTeX command %s", page.file.src_uri, ", ".join(unknown))
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(replace, content)
