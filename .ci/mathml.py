"""A MkDocs hook that turns formulas into MathML, so that the site needs no script or network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks.mathml")


def as_mathml(match: re.Match[str]) -> str:
    mathml = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
    if unknown := re.search(r"<m[io]>(\\[A-Za-z]+)<", mathml):
        log.warning("The command %s in %s is not rendered.", unknown[1], match[2])
    return mathml


def on_page_content(content: str, **_: Any) -> str:
    return FORMULA.sub(as_mathml, content)
