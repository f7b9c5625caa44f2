"""A MkDocs hook that sets formulas as MathML, so that the site needs no script to show them."""

from __future__ import annotations

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

# What pymdownx.arithmatex makes of $...$ and $$...$$.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LOG = logging.getLogger("mkdocs.hooks.formulas")


def on_page_content(content: str, *, page: Any, **_: Any) -> str:
    def typeset(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes on a command that it does not know. A warning fails a strict build.
        if "\\" in mathml:
            _LOG.warning("%s: the formula %s has an unknown command.", page.file.src_uri, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(typeset, content)
