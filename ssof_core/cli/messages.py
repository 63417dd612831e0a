"""Plain lines of text for the terminal. They hold users' text, so nothing in them is markup or a control code."""

import sys
from typing import TextIO


def show(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    visible = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(visible.encode(encoding, "replace").decode(encoding), file=stream)


def show_error(text: str) -> None:
    show(f"Error: {text}", sys.stderr)


def show_python_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stands in for `warnings.showwarning`, which adds a line of source."""
    show(f"Warning: {message}", sys.stderr)
