"""R's notation, rewritten so that Python's parser reads it with the same meaning."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping

_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""(?P<quoted>{_QUOTED})
    |(?P<range>(?<![-^\w.])\d+:\d+(?![\w.^]))
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    |(?P<name>{_NAME})
    |%in%|%%|%/%|&&|\|\||!=|.""",
    re.VERBOSE | re.DOTALL,
)
_SPELLINGS = {
    "^": "**",
    "%in%": "@",
    "%%": "%",
    "%/%": "//",
    "!": " not ",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "TRUE": "True",
    "FALSE": "False",
    "Inf": "1e999",
}


def as_python(text: str) -> tuple[str, dict[str, str]]:
    """The expression in Python's syntax, and the real name behind each alias in it.

    >>> as_python("I(veh.age^2)")
    ('I(_quoted_0**2)', {'_quoted_0': 'veh.age'})
    """
    aliases: dict[str, str] = {}

    def respelled(token: re.Match[str]) -> str:
        word = token[0]
        if token["range"]:
            return f"seq({word.replace(':', ', ')})"
        if token["number"]:
            return word.removesuffix("L")
        word = word.removeprefix("np.")
        is_reserved = keyword.iskeyword(word) and word not in ("True", "False")
        if word.startswith("`") or (token["name"] and ("." in word or is_reserved)):
            return aliases.setdefault(word.strip("`"), f"_quoted_{len(aliases)}")
        return _SPELLINGS.get(word, word)

    source = _TOKEN.sub(respelled, text).strip()
    return source, {alias: name for name, alias in aliases.items()}


def is_plain_python(text: str) -> bool:
    """Whether Python reads this as R does, and without help."""
    words = [token[0] for token in _TOKEN.finditer(text)]
    if re.match(r"[\w.]+\s", text) or any(
        word in _SPELLINGS or (word[0] == "`" and keyword.iskeyword(word[1:-1])) for word in words
    ):
        return False
    try:
        ast.parse(re.sub(r"`[^`]*`", "name", text))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    return True


def calls(formula: str) -> Iterator[tuple[int, int]]:
    """The start and end of each outermost call, or expression in braces."""
    start = depth = 0
    name: re.Match[str] | None = None
    for token in _TOKEN.finditer(formula):
        if depth:
            depth += (token[0] in "({") - (token[0] in ")}")
            if not depth:
                yield start, token.end()
        elif token[0] == "{" or (token[0] == "(" and name):
            start, depth = (name or token).start(), 1
        if not token[0].isspace():
            name = token if token["name"] else None


def sides(formula: str) -> tuple[str, str]:
    """What stands before the tilde, which may be nothing, and what stands after it."""
    for token in _TOKEN.finditer(formula):
        if token[0] == "~":
            return formula[: token.start()].strip(), formula[token.end() :].strip()
    return "", formula


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """The text with an expression in place of each of these columns."""
    return _TOKEN.sub(lambda token: replacements.get(token[0].strip("`"), token[0]), text)
