"""Formulas as MathML, which browsers draw with no script and no network."""

import re
import unicodedata

from latex2mathml.converter import convert

_STYLED = re.compile(r'<mi mathvariant="(bold|script|fraktur|double-struck)">([a-zA-Z])</mi>')
# The converter does not know this operator.
_ARG = re.compile(r"\\arg(?![a-zA-Z])")
# Browsers would put an operator's spaces around "|" and "/", and around a minus that follows "(".
# Each pattern matches the start of such an operator's tag.
_BAR_OR_SLASH = re.compile(r"<mo(?=[^>]*>&#x000(7C|2F);)")
_MINUS_AFTER_BRACKET = re.compile(r"(?<=&#x00028;</mo>)<mo(?=>&#x02212;)")
_WITHOUT_SPACES = '<mo lspace="0" rspace="0"'


def _styled_character(found: re.Match[str]) -> str:
    """Chromium ignores `mathvariant`, so a styled letter must be a character of its own."""
    style, plain = found.groups()
    letter = unicodedata.name(plain).removeprefix("LATIN ").replace("LETTER ", "")
    # Unicode had some of these letters before it had the mathematical alphabets.
    older = f"{style.replace('fraktur', 'black-letter')} {letter}"
    try:
        character = unicodedata.lookup(f"mathematical {style} {letter}")
    except KeyError:
        character = unicodedata.lookup(older)
    return f"<mi>{character}</mi>"


def as_mathml(formula: str, block: bool) -> str:
    """A LaTeX formula, either as a `block` that scrolls if it is too wide, or within a line."""
    formula = _ARG.sub(r"\\operatorname{arg}", formula)
    mathml = convert(formula, display="block" if block else "inline")
    mathml = _STYLED.sub(_styled_character, mathml)
    mathml = _BAR_OR_SLASH.sub(_WITHOUT_SPACES, mathml)
    mathml = _MINUS_AFTER_BRACKET.sub(_WITHOUT_SPACES, mathml)
    if block:
        return f'<span style="display: block; overflow: auto hidden">{mathml}</span>'
    return mathml
