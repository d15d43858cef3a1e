"""How irpipe refuses, and how it warns."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the mend."""


class NoWorkersError(TimeoutError):
    """A cluster's workers never came, or all went away."""


class IrpipeWarning(UserWarning):
    """Something that a result's reader should know, such as a frame that was left out."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them.

    >>> suggestion("emisivity", ["emissivity", "reflected_C"])
    "Did you mean 'emissivity'?"
    >>> suggestion("colour", ["path", "units"])
    'Choose from: path, units.'
    """
    by_lower = {choice.lower(): choice for choice in choices}
    typed = str(word).lower()[:100]
    near = get_close_matches(typed, by_lower, n=1, cutoff=0.6)
    near = near or [choice for choice in by_lower if choice.startswith(typed + "_")]
    if near:
        return f"Did you mean {by_lower[near[0]]!r}?"
    return f"Choose from: {', '.join(by_lower.values())}."
