"""Notices a flag that takes one value and is given twice, since only the last would count."""

from collections import Counter
from contextvars import ContextVar
from typing import Any

from typer.core import TyperCommand, TyperGroup

from isofront.cli.terminal import warn

_order: ContextVar[tuple[str, ...]] = ContextVar("order", default=())


def given_in_order() -> tuple[str, ...]:
    """The names of the present command's parameters, as often and in the order that they came."""
    return _order.get()


class WatchfulCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _watch(self, ctx, args)
        return super().parse_args(ctx, args)


class WatchfulGroup(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _watch(self, ctx, args)
        return super().parse_args(ctx, args)


def _watch(command: TyperCommand | TyperGroup, context: Any, args: list[str]) -> None:
    *_, given = command.make_parser(context).parse_args(args=list(args))
    _order.set(tuple(parameter.name or "" for parameter in given))
    for parameter, count in Counter(given).items():
        if count > 1 and not (parameter.multiple or getattr(parameter, "is_flag", False)):
            warn(f"{parameter.opts[0]} is given {count} times. The last one counts.")
