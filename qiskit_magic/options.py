"""Options as values: each is declared once, and every entry point that takes its group has it."""

import dataclasses
import difflib
import functools
import inspect
import re
import textwrap
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self, TypeVar

from .errors import Advising

Result = TypeVar("Result")


def option(default: Any, meaning: str, **flag: Any) -> Any:
    """Declare a field of a group of options.

    Args:
        default: The value if the user gives none.
        meaning: Its entry in the docstring of each entry point, and in the manual's table.
        **flag: How the command takes it: ``type``, ``metavar`` and ``help``, as in ``argparse``.
            Without these, the command has its own way to give the option, or none.
    """
    return dataclasses.field(default=default, metadata={"meaning": meaning, "flag": flag})


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """A group of options. A subclass declares them with ``option``, and checks them when made."""

    @classmethod
    def names(cls) -> set[str]:
        """Return the names of the group's options."""
        return set(cls.__dataclass_fields__)

    @classmethod
    def picked_from(cls, keywords: Mapping[str, Any]) -> Self:
        """Return the group that holds its own among some keyword arguments."""
        return cls(**{name: keywords[name] for name in keywords.keys() & cls.names()})

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if not _same(value, field.default)}

    def replace(self, **changes: Any) -> Self:
        """Return the group with other values, checked again."""
        return dataclasses.replace(self, **changes)


def _same(value: Any, default: Any) -> bool:
    plain = isinstance(value, str | int | float) or (isinstance(value, tuple) and not value)
    return value is default or (plain and value == default)


def takes(
    *, without: Collection[str] = (), defaults: Mapping[str, Any] = {}, **groups: type[Options]
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Let users give a function's groups of options as single keyword arguments.

    Under ``@takes(choice=StateChoice)``, the keyword-only parameter ``choice`` gives way to the
    fields of ``StateChoice``: in calls, in the signature, and in the docstring's ``Args``. A name
    that stands in two groups, or also among the function's own parameters, reaches each of them.

    Args:
        without: The options that do not apply to this function.
        defaults: Other defaults than those of the groups.
        **groups: The class of each parameter that is a group.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        declared = inspect.signature(function)
        own = {name for name in declared.parameters if name not in groups}
        parameters: dict[str, inspect.Parameter] = {}
        docstring = function.__doc__ or ""
        for name, parameter in declared.parameters.items():
            if name in own:
                parameters[name] = parameter
                continue
            hidden = {*without, *own, *parameters}
            fields = [f for f in dataclasses.fields(groups[name]) if f.name not in hidden]
            hints = typing.get_type_hints(groups[name])
            for field in fields:
                default = defaults.get(field.name, field.default)
                parameters[field.name] = parameter.replace(
                    name=field.name, default=default, annotation=hints[field.name]
                )
            docstring = _with_entries(docstring, name, fields)
        signature = declared.replace(parameters=list(parameters.values()))
        grouped = {name for group in groups.values() for name in group.names()}
        grouped -= {*without, *own}
        positional = [p.name for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())

        @functools.wraps(function)
        def entry_point(*arguments: Any, **keywords: Any) -> Result:
            for name in keywords:
                if name in groups or not (name in parameters or open_ended):
                    raise TypeError(unknown_option(function.__qualname__, name, parameters))
            chosen = {**defaults, **dict(zip(positional, arguments, strict=False)), **keywords}
            chosen = {name: value for name, value in chosen.items() if name not in without}
            values = {name: group.picked_from(chosen) for name, group in groups.items()}
            others = {name: value for name, value in keywords.items() if name not in grouped}
            try:
                return function(*arguments, **others, **values)
            except Advising as error:
                # An option that this function lacks is no remedy here.
                kept = [
                    r for r in error.remedies if r.function or r.options.keys().isdisjoint(without)
                ]
                error.args = (error.advice.cause, *kept)
                raise

        vars(entry_point).update(__signature__=signature, option_groups=groups)
        entry_point.__doc__ = docstring
        entry_point.__annotations__ = {
            p.name: p.annotation for p in parameters.values() if p.annotation is not p.empty
        } | {"return": declared.return_annotation}
        return entry_point

    return decorate


def unknown_option(function: str, name: str, known: Collection[str]) -> str:
    """Say that a function has no such keyword argument, and name the one that may be meant."""
    longer = [option for option in known if name.lower() in option.split("_")]
    meant = longer or difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"; did you mean {' or '.join(map(repr, meant))}?" if meant else ""
    return f"{function}() got an unexpected keyword argument {name!r}{hint}"


def _with_entries(docstring: str, group: str, fields: list[dataclasses.Field[Any]]) -> str:
    """Put an entry for each option in place of the one-line entry of their group."""

    def entries(line: re.Match[str]) -> str:
        wrapper = textwrap.TextWrapper(100, line[1], line[1] + "    ")
        texts = (f"{field.name}: {field.metadata['meaning']}" for field in fields)
        return "".join(wrapper.fill(text) + "\n" for text in texts)

    return re.sub(rf"^( +){group}: .*\n", entries, docstring, count=1, flags=re.MULTILINE)
