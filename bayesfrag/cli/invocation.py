"""The command line as it was typed, and which fixes can be appended to it."""

from collections.abc import Collection, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from bayesfrag.notices import Fix, Notice, notice


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Invocation:
    """A command's name, the words after it, and the options that it has, as the parser states them."""

    name: str = ""
    words: Sequence[str] = ()
    options: Sequence[Any] = ()

    def _times_given(self, option: Any) -> int:
        typed = [word.partition("=")[0] for word in self.words]
        return sum(typed.count(flag) for flag in option.opts)

    @staticmethod
    def _takes_one(option: Any) -> bool:
        return not (option.multiple or getattr(option, "is_flag", True))

    def repeated_options(self) -> list[Notice]:
        """A warning for each option that takes one value and is given twice, as only the last counts."""
        return [
            notice("unused-option", f"{option.opts[-1]} takes one value, so only the last was used.")
            for option in self.options
            if self._takes_one(option) and self._times_given(option) > 1
        ]

    def takes(self, fix: Fix, barred: Collection[str] = ()) -> bool:
        """Whether a fix can be appended: the command has each of its flags, and none undoes a choice that was typed.

        A number, such as that of the draws, may be given anew. `barred` are flags that this call cannot take as a fix
        means them.
        """
        if not fix.arguments or "--" in self.words:
            return False
        known = {flag: option for option in self.options for flag in (*option.opts, *option.secondary_opts)}
        words = iter(fix.arguments)
        for flag in words:
            option = known.get(flag)
            if option is None or flag in barred:
                return False
            value = "" if getattr(option, "is_flag", False) else next(words, "")
            if self._takes_one(option) and self._times_given(option) and not _is_number(value):
                return False
        return True

    def advice(self, about: Notice, barred: Collection[str] = ()) -> dict[str, Any]:
        """A warning or a refusal as JSON has it."""
        fixes = [list(fix.arguments) for fix in about.fixes if self.takes(fix, barred)]
        return {"code": about.code, "message": about.message, "fixes": fixes}


_NONE = Invocation()  # for a command that is called as a function
running: ContextVar[Invocation] = ContextVar("running", default=_NONE)
