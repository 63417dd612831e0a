"""The `ssof` command. Nothing heavy is imported until a subcommand runs."""

import sys
import warnings
from collections.abc import Sequence

from ssof_core.cli.app import build_app
from ssof_core.cli.messages import show_error, show_python_warning
from ssof_core.data.errors import InputError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit: with 0 if done, 2 for bad input or usage, and 1 for anything else."""
    with warnings.catch_warnings():
        warnings.showwarning = show_python_warning
        try:
            build_app()(args=arguments, prog_name="ssof")
        except (InputError, OSError) as error:
            show_error(str(error))
            sys.exit(2 if isinstance(error, InputError) else 1)
