"""Finds the installed plugins and makes their parts by name. A faulty plugin costs only its own parts."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points, version
from typing import Any, NamedTuple

import pluggy
from pydantic import ValidationError

from ssof_core.data.errors import InputError, describe
from ssof_core.plugin.hooks import BASE_CLASSES, KINDS, PROJECT

DISTRIBUTION = "ssof-rv"
PREFIX = f"{PROJECT}_"
DEPENDENCIES = ("astropy", "h5py", "jax", "jaxlib", "numpy", "pydantic", "scipy")


class PluginWarning(UserWarning):
    """A plugin, or one of its parts, is faulty and has been left out."""


class Offer(NamedTuple):
    """A class of part, or a command, and where it came from."""

    kind: str
    name: str
    value: Any
    package: str
    rank: int
    """Its plugin's place in the order of registration. The lowest keeps a name that is claimed twice."""

    @property
    def description(self) -> str:
        text = self.value.info.help if _is_group(self.value) else self.value.__doc__
        return (text or "").strip().partition("\n")[0]


class Registry:
    """The parts of a set of plugins. A kind is a hook's name without `ssof_`, and is loaded when first asked for."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self.versions: dict[str, str] = {}
        self.has_local_plugins = False
        self._plugins: list[tuple[str, pluggy.HookRelay]] = []  # each with the name of its package
        self._loaded: dict[str, dict[str, Offer]] = {}

    def register_installed(self) -> None:
        """Add every plugin in the entry-point group, the built-in ones first."""
        found = [(point.dist.name if point.dist else point.module, point) for point in entry_points(group=PROJECT)]
        for package, point in sorted(found, key=lambda pair: (pair[0] != DISTRIBUTION, pair[0], pair[1].name)):
            try:
                plugin = point.load()
            except (Exception, SystemExit) as error:
                self.warn(package, f"{point.value} cannot be imported ({type(error).__name__}: {error})")
                continue
            self._register(plugin, package)
            if point.dist:
                self.versions[package] = point.dist.version

    def register(self, plugin: object) -> None:
        """Add a module or object that is not installed, and so is unknown to other processes."""
        self._register(plugin, getattr(plugin, "__name__", type(plugin).__name__))
        self.has_local_plugins = True

    def entries(self, kind: str) -> dict[str, Offer]:
        """Give all that is on offer of one kind, by name."""
        if kind not in self._loaded:
            offered = list(self._call_hook(kind))
            self._loaded[kind] = {}
            for entry in offered:
                self._claim(entry)
        return dict(self._loaded[kind])

    def parts(self) -> dict[str, Offer]:
        """Give the parts of every kind, by name. A clash of names shows only once all are loaded, which imports JAX."""
        for kind in BASE_CLASSES:
            self.entries(kind)
        return {name: entry for kind in BASE_CLASSES for name, entry in self._loaded[kind].items()}

    def create(self, kind: str, name: str, options: Mapping[str, Mapping[str, Any]]) -> Any:
        """Make the part of this kind and name, with its table from `options`, which is all of `Config.options`."""
        entries = self.entries(kind)
        if name not in entries:
            raise InputError(f"there is no {name!r} among the {kind}; the choices are: {_listed(entries)}")
        part, package = entries[name].value, entries[name].package
        try:
            made = part(**options.get(name, {}))
        except ValidationError as error:
            raise InputError(
                f"[options.{name}] {describe(error)}; its options are: {_listed(part.model_fields)}"
            ) from None
        except (InputError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"plugin {package}: {name!r} cannot be made ({type(error).__name__}: {error})") from error
        from ssof_core.plugin.guard import GUARDS  # brings in NumPy, which the command line starts without

        return GUARDS[kind](made, package) if kind in GUARDS else made

    def guarded_lsf(self, lsf: Any) -> Any:
        """Guard an LSF where it is sampled. Until then it goes bare, since it is sent to workers and digested."""
        from ssof_core.plugin.guard import LsfGuard

        offer = self.entries("lsfs").get(lsf.name)  # A reader may give an LSF of a class that no hook returns.
        return LsfGuard(lsf, offer.package if offer else type(lsf).__module__.partition(".")[0])

    def check_options(self, options: Mapping[str, Mapping[str, Any]]) -> None:
        """Raise InputError unless every table belongs to a part that accepts it. This loads every kind of part."""
        parts = self.parts()
        for name in options:
            if name not in parts:
                raise InputError(f"[options.{name}] belongs to no installed part; the choices are: {_listed(parts)}")
            self.create(parts[name].kind, name, options)

    def plugin_modules(self) -> set[str]:
        """Name the modules that hold the plugins' hooks and, where a plugin is not installed, its parts."""
        hooks = [function for kind in KINDS for _, _, function in self._implementations(kind)]
        parts = [entry.value for entry in self.parts().values()] if self.has_local_plugins else []
        return {each.__module__ for each in [*hooks, *parts] if hasattr(each, "__module__")}

    def warn(self, package: str, cause: str) -> None:
        """Record a fault of a plugin, and warn of it once."""
        message = f"plugin {package}: {cause}"
        if message not in self.faults:
            self.faults.append(message)
            warnings.warn(message, PluginWarning, stacklevel=2)

    def _register(self, plugin: object, package: str) -> None:
        # Each plugin has a manager to itself, and its hooks are called one by one, since pluggy's own call would lose
        # every plugin's parts to the first exception.
        manager, hooks = pluggy.PluginManager(PROJECT), [PREFIX + kind for kind in KINDS]
        try:
            manager.register(plugin)
        except Exception as error:
            self.warn(package, f"it cannot be registered ({' '.join(str(error).split())})")
            return
        self._plugins.append((package, manager.hook))
        self._loaded.clear()
        for name in sorted(vars(manager.hook).keys() - hooks):
            self.warn(package, f"{name} is not a hook; the hooks are: {', '.join(hooks)}")
        for name in hooks:
            if not hasattr(manager.hook, name) and callable(getattr(plugin, name, None)):
                self.warn(package, f"{name} is ignored because it lacks the @hookimpl decorator")

    def _implementations(self, kind: str) -> Iterator[tuple[int, str, Callable[[], Any]]]:
        for rank, (package, hooks) in enumerate(self._plugins):
            if caller := getattr(hooks, PREFIX + kind, None):
                yield from ((rank, package, each.function) for each in caller.get_hookimpls())

    def _call_hook(self, kind: str) -> Iterator[Offer]:
        for rank, package, function in self._implementations(kind):
            try:
                values = function()
            except (Exception, SystemExit) as error:
                self.warn(package, f"{PREFIX}{kind} failed ({type(error).__name__}: {error})")
                continue
            if not isinstance(values, list | tuple):
                self.warn(package, f"{PREFIX}{kind} must return a list, not {type(values).__name__}")
                continue
            for value in values:
                if fault := _fault(kind, value):
                    self.warn(package, f"{PREFIX}{kind} returned {getattr(value, '__name__', value)!r}, which {fault}")
                else:
                    yield Offer(kind, _name(value), value, package, rank)

    def _claim(self, entry: Offer) -> None:
        # Options are keyed by name, so all parts share one namespace. Commands have their own.
        rivals = [kind for kind in self._loaded if kind in BASE_CLASSES] if entry.kind in BASE_CLASSES else [entry.kind]
        holder = next((self._loaded[kind][entry.name] for kind in rivals if entry.name in self._loaded[kind]), None)
        if holder is not None:
            entry, loser = sorted([holder, entry], key=lambda claim: (claim.rank, KINDS.index(claim.kind)))
            del self._loaded[holder.kind][holder.name]
            self.warn(
                loser.package,
                f"{loser.name!r} is left out of the {loser.kind}, "
                f"because {entry.package} has that name among the {entry.kind}",
            )
        self._loaded[entry.kind][entry.name] = entry


def _fault(kind: str, value: Callable[..., Any]) -> str | None:
    if kind not in BASE_CLASSES:
        return None if inspect.isfunction(value) or _is_group(value) else "is neither a function nor a named Typer"
    if not (isinstance(value, type) and issubclass(value, getattr(import_module("ssof_core"), BASE_CLASSES[kind]))):
        return f"is not a subclass of {BASE_CLASSES[kind]}"
    if inspect.isabstract(value):
        return f"lacks {_listed(vars(value)['__abstractmethods__'])}"
    name = getattr(value, "name", None)
    return None if isinstance(name, str) and name else "has no `name`"


def _is_group(value: Any) -> bool:
    """Tell whether it is a `typer.Typer` with a name, which is a command that has subcommands."""
    return isinstance(getattr(getattr(value, "info", None), "name", None), str)


def _name(value: Any) -> str:
    if inspect.isfunction(value):
        return value.__name__.replace("_", "-")
    return value.info.name if _is_group(value) else value.name


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)) or "none"


_active: list[Registry] = []


def registry() -> Registry:
    """Give the registry in force: that of the installed plugins, unless inside `using_plugins`."""
    if not _active:
        installed = Registry()
        installed.register_installed()
        _active.append(installed)
    return _active[-1]


@contextmanager
def using_plugins(*plugins: object, installed: bool = True) -> Iterator[Registry]:
    """Put an isolated registry in force.

    Worker processes cannot see it, so a run made while it is in force fits its orders in this process.

    Args:
        *plugins: Modules or objects with functions marked `@hookimpl`. They need not be installed.
        installed: Whether the installed plugins, the built-in ones among them, take part too.
    """
    isolated = Registry()
    if installed:
        isolated.register_installed()
    for plugin in plugins:
        isolated.register(plugin)
    _active.append(isolated)
    try:
        yield isolated
    finally:
        _active.remove(isolated)


def package_versions() -> dict[str, str]:
    """Give the versions of this package, its plugins and its main dependencies."""
    return registry().versions | _dependency_versions()


@cache
def _dependency_versions() -> dict[str, str]:
    return {name: version(name) for name in DEPENDENCIES}
