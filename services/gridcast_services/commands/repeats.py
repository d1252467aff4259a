"""Warns of a flag that is given twice. It is no error, since a script may add a flag to overrule its own default."""

from __future__ import annotations

import logging
from collections import defaultdict
from typing import Any

from typer.core import TyperGroup

_log = logging.getLogger("gridcast")


class WarningGroup(TyperGroup):
    """The top of the command line, which sees the arguments of every command."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parses as usual, after a warning for each flag of which only the last value counts."""
        for flag, values in _values_by_flag(self, args).items():
            if len(values) > 1:  # not shown, for one may be a password
                _log.warning("%s is given more than once, with different values; only the last is used", flag)
        return super().parse_args(ctx, args)


def _values_by_flag(command: Any, args: list[str]) -> dict[str, set[str]]:
    values = defaultdict[str, set[str]](set)
    words = iter(args)
    for word in words:
        name, equals, joined = word.partition("=")
        option = next((each for each in command.params if name.startswith("-") and name in each.opts), None)
        if option is None:
            command = getattr(command, "commands", {}).get(word, command)
        elif not option.is_flag:
            value = joined if equals else next(words, "")
            if not option.multiple:
                values[option.opts[0]].add(value)
    return values
