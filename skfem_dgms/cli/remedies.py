"""The library's advice in the words of the command line."""

import logging
import re
from collections.abc import Callable

#: What the library says of its arguments, and the options that do the same.
_OPTIONS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r" \(allow_negative=True keeps them\)": "",
    r"\bignore=\[([^]]*)\]": lambda match: "--ignore " + re.sub(r"[',\"]", "", match[1]),
    r'\b(log|decimal)="(.)"': r"--\1 \2",
    r'\baxes="(\w+)"': r"--axes \1",
    r"give a coefficient": "give --coefficient, or the property files",
    r"read the deck with read_model, which applies it": "pass --model, which applies it",
    r"see read_model|read_model keeps the geometry": "--model runs the deck as it is",
    r"\bmissing=-inf": "--missing=-inf",
    r"\b(missing|log|decimal)=": r"--\1 ",
    r"\b(give|set|check|leave out) (shape|name|realization|log)\b": r"\1 --\2",
    r"--shape as \(([^)]*)\)": lambda match: "--shape " + _blank_separated(match[1]),
    r"field\.with_floor\(([^)]*)\)": r"--floor \1",
    r"field\.with_extent\(\(([^)]*)\)\)": lambda match: "--extent " + _blank_separated(match[1]),
}


def in_options(message: str) -> str:
    """Rewrite the arguments that a message advises as options.

    Examples
    --------
    >>> in_options("pass missing=-1, or give shape as (3, 2)")
    'pass --missing -1, or give --shape 3 2'
    """
    for pattern, option in _OPTIONS.items():
        message = re.sub(pattern, option, message)
    return message


class WarningFormatter(logging.Formatter):
    """Formats logged warnings with `in_options`."""

    def format(self, record: logging.LogRecord) -> str:
        return "warning: " + in_options(record.getMessage())


def _blank_separated(items: str) -> str:
    return items.replace("[, ", " [").replace(",", "")
