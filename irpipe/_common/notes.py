"""What a run says about its numbers: warnings, checks and assumptions."""

from dataclasses import dataclass, field

from irpipe.errors import InputError


@dataclass(frozen=True)
class Check:
    """A line of the report's verdict. ``passed`` is None where it could not be checked."""

    name: str
    passed: bool | None
    detail: str


@dataclass(frozen=True)
class Assumption:
    """What the results rest on without its being measured, and the key that replaces it."""

    assumption: str
    setting: str


@dataclass(kw_only=True)
class Notes:
    """Code that knows nothing of sessions speaks to the user through this. A job is one."""

    warnings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)
    # Dotted keys of session.yaml that a stage declares, but that did not apply to this run.
    of_no_use: set[str] = field(default_factory=set)

    def warn(self, sentence: str) -> None:
        """Adds a sentence to the warnings of the results."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def check(self, name: str, passed: bool | None, detail: str) -> None:
        """Adds a line to the report's verdict."""
        self.checks.append(Check(name, None if passed is None else bool(passed), detail))

    def assume(self, sentence: str, setting: str) -> None:
        """States an assumption with the results. ``setting`` is the key that would replace it."""
        if (assumption := Assumption(sentence, setting)) not in self.assumptions:
            self.assumptions.append(assumption)

    def no_use_for(self, *keys: str) -> None:
        """Notes declared keys, such as "log.sheet", that turned out not to apply."""
        self.of_no_use.update(keys)

    def refusal(self, cause: str) -> InputError:
        """An error about the settings, for the caller to raise. A job adds the file's name."""
        return InputError(cause)
