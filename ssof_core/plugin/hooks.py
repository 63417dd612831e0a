"""The hooks that a package in the entry-point group `ssof` may implement."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import pluggy

if TYPE_CHECKING:
    from ssof_core.plugin.fitting import Optimizer, Regularizer, Search
    from ssof_core.plugin.outputs import Exporter, Indicator
    from ssof_core.plugin.parts import Instrument, LineSpread, Screen, Step

PROJECT = "ssof"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


class Hooks(Protocol):
    """Each hook returns a list. It is called only when its kind is needed, so heavy imports can go inside it."""

    @hookspec
    def ssof_instruments(self) -> list[type[Instrument]]:
        """Readers of spectrographs' files."""

    @hookspec
    def ssof_screens(self) -> list[type[Screen]]:
        """Tests that reject whole exposures."""

    @hookspec
    def ssof_steps(self) -> list[type[Step]]:
        """Preprocessing steps."""

    @hookspec
    def ssof_lsfs(self) -> list[type[LineSpread]]:
        """Line-spread functions."""

    @hookspec
    def ssof_regularizers(self) -> list[type[Regularizer]]:
        """Priors on the templates and features."""

    @hookspec
    def ssof_searches(self) -> list[type[Search]]:
        """Strategies that choose the number of features."""

    @hookspec
    def ssof_optimizers(self) -> list[type[Optimizer]]:
        """Minimisers of the regularized loss."""

    @hookspec
    def ssof_indicators(self) -> list[type[Indicator]]:
        """Further columns of the velocity table."""

    @hookspec
    def ssof_exporters(self) -> list[type[Exporter]]:
        """Formats of `ssof export`."""

    @hookspec
    def ssof_commands(self) -> list[Callable[..., None]]:
        """Typer-style functions. Each becomes a subcommand of `ssof`, named after the function."""
