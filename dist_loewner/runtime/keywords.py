"""Answering a mistyped keyword with the nearest right one."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import ParamSpec, TypeVar

from .errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

_TYPO = 0.8  # the likeness of two words that differ by a slip of the hand


class KeywordError(InputError, TypeError):
    """A function was given a keyword that it does not have."""


def checked_keywords(
    unused: Mapping[str, Callable[[object], bool]] | None = None, passed_on: Sequence[str] = ()
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator under which an unknown keyword raises `KeywordError`.

    `unused` names keywords that have no effect, and are dropped if their value passes its test. `passed_on` names
    those that the function takes as `**options`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        named = [one.name for one in inspect.signature(function).parameters.values() if one.kind != one.VAR_KEYWORD]
        known = [name for name in (*named, *passed_on) if name != "self"]
        title = function.__qualname__.removesuffix(".__init__")

        @functools.wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
            for name in [name for name in keywords if name not in known]:
                if not (unused and name in unused and unused[name](keywords.pop(name))):
                    raise KeywordError(f"{title}() has no option {name!r}; {_advice(name, known)}")
            return function(*arguments, **keywords)

        return checked

    return decorate


def _advice(name: str, known: list[str]) -> str:
    # A command-line flag such as no_refine or keep_unstable holds the keyword that it stands for.
    near = difflib.get_close_matches(name.lower(), known, 1, _TYPO) or [word for word in known if word in name]
    near = near or difflib.get_close_matches(name.lower(), known, 1)
    return f"did you mean {near[0]!r}?" if near else f"it takes {', '.join(known[1:])}"
