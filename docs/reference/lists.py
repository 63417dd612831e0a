"""Writes commands.md and names.md from the code: `python docs/reference/lists.py`. A test keeps them current."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import typer

import ssof_core
from ssof_core.cli import build_app

COMMANDS = """# Commands

`ssof COMMAND --help` explains every option, and so does this page on the manual's site.

| Command | Job |
|---|---|
"""
NAMES = """# Functions and classes

`help(ssof_core.NAME)` gives every argument and field with its shape and unit, and so does this page on the manual's
site. [Python API](api.md) lists the classes. An ellipsis stands for optional arguments.

| Function | Job |
|---|---|
"""


def commands(parent: typer.Context | None = None) -> Iterator[typer.Context]:
    """Yield the context of each command, with those of a group such as `ssof lsf` in its place."""
    parent = parent or typer.Context(build_app(), info_name="ssof", terminal_width=110)
    for name, command in parent.command.commands.items():
        context, is_group = typer.Context(command, parent=parent, info_name=name), hasattr(command, "commands")
        if not is_group or command.invoke_without_command:
            yield context
        if is_group:
            yield from commands(context)


def pages() -> dict[str, str]:
    functions = {name: getattr(ssof_core, name) for name in sorted(ssof_core.__all__)}
    return {
        "commands.md": COMMANDS + "".join(map(_command_row, commands())),
        "names.md": NAMES + "".join(_function_row(*each) for each in functions.items() if inspect.isfunction(each[1])),
    }


def _command_row(context: typer.Context) -> str:
    words = [context.command_path]
    for each in (each for each in context.command.params if each.required):
        words += [each.opts[0]] * (each.param_type_name == "option") + [each.metavar or each.name.upper()]
    return _row(f"`{' '.join(words)}`", _first_sentence(context.command.help))


def _function_row(name: str, function: object) -> str:
    arguments = inspect.signature(function).parameters.values()
    needed = [each.name for each in arguments if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    call = ", ".join(needed + ["…"] * (len(needed) < len(arguments)))
    return _row(f"`{name}({call})`", _first_sentence(inspect.getdoc(function)))


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.)\s+(?=[A-Z`])", " ".join(text.split("\n\n")[0].split()))[0]


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"


if __name__ == "__main__":
    for name, content in pages().items():
        Path(__file__).with_name(name).write_text(content, encoding="utf-8")
