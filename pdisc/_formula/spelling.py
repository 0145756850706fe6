"""The several ways to write one thing: pasted signs, Greek letters, and names in a subscript."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import TypeVar

from pdisc._runtime.errors import InputError

Value = TypeVar("Value")

_ALPHABET = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"  # Unicode has two sigmas
)
_GREEK = {0x3B1 + place: name for place, name in enumerate(_ALPHABET.split())} | {
    0x391 + place: name.title() for place, name in enumerate(_ALPHABET.split())
}
_WORDS = {*_GREEK.values(), "time"} - {"pi"}  # that a subscript may hold
_LONGEST_SUBSCRIPT = 200  # characters, within which longer names are looked for
# Python reserves "lambda", so programs write SymPy's "lamda" or PEP 8's "lambda_".
_VARIANTS = re.compile(r"lamda|lambda_$|var(?=epsilon|theta|phi|rho|sigma|kappa)")
_SIGNS = {
    "-": "\u2212\u2010\u2011\u2012\u2013",  # minus, hyphens and short dashes
    "*": "\u00b7\u22c5\u2219\u00d7\u2217\u2062",  # dots, cross, asterisk, MathML's unseen product
    "/": "\u00f7\u2044\u2215",
    "'": "\u2032\u2019",
    "''": "\u2033",
    "'''": "\u2034",
    "": "\u200b\u2060\u2061\ufeff",  # of no width
    **{str(digit): chr(0x2080 + digit) for digit in range(10)},  # subscripts
}
_PASTED = {ord(sign): typed for typed, signs in _SIGNS.items() for sign in signs}
_RAISED = re.compile("[\u207a\u207b]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")


def as_typed(text: str) -> str:
    """Write pasted mathematics in the keyboard's signs. Letters stay as they are."""
    text = re.sub(r"_\{(\w+)\}", r"_\1", text)
    text = re.sub(r"\b(np|numpy|math|sp|sympy)\.(?=[a-zA-Z])", "", text)
    if text.isascii():
        return text
    text = _RAISED.sub(lambda power: f"^({unicodedata.normalize('NFKC', power[0])})", text)
    text = re.sub(r"√\s*([\w.]+)(?![\w.(\[])", r"√(\1)", text.translate(_PASTED))
    return re.sub(r"√(?=\s*\()", " sqrt", text)


@lru_cache(maxsize=16384)
def common_spelling(name: str) -> str:
    """What all spellings of a name share. NFKC is what Python does to the name of a keyword."""
    latin = unicodedata.normalize("NFKC", name).translate(_GREEK)
    return _VARIANTS.sub(lambda found: "" if found[0] == "var" else "lambda", latin)


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey, such as the escape. Lines stay lines."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def match_names(given: Mapping[str, Value], wanted: Iterable[str]) -> dict[str, Value]:
    """Return `given` with its keys spelled as in `wanted`. Keys that match none stay as they are.

    The exact spelling goes first, so a formula may still use two spellings for two things.
    """
    matched, wanted = dict(given), list(wanted)
    for name in wanted:
        if name in given:
            continue
        keys = [key for key in given if common_spelling(key) == common_spelling(name)]
        if len(keys) > 1:
            raise InputError(f"{name!r} is given twice, as {keys[0]!r} and as {keys[1]!r}.")
        if keys:
            matched[name] = given[keys[0]]
            if keys[0] not in wanted:
                matched.pop(keys[0], None)
    return matched


def split_subscript(subscript: str, known: Collection[str] = ()) -> list[str]:
    """Guess the variables in a subscript such as ``xxt`` or ``rtheta``; none, if it is no such.

    A variable is a known name, a Greek one or a letter, and may end in digits. The longest wins.
    """
    spans = itertools.combinations(range(min(len(subscript), _LONGEST_SUBSCRIPT) + 1), 2)
    pieces = {subscript[start:end] for start, end in spans}
    words = sorted((w for w in pieces if w in known or w in _WORDS), key=lambda w: (-len(w), w))
    choices = "|".join([*map(re.escape, words), r"[^\W\d_]"])
    parts = re.findall(rf"(?:{choices})\d*", subscript)
    return parts if "".join(parts) == subscript else []
