"""Finds the LSF with which a stored run was fitted."""

from contextlib import suppress
from pathlib import Path

from ssof_core.data.errors import InputError
from ssof_core.data.results import Run
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry
from ssof_core.plugin.source import Source


def lsf_of_run(run: Run, instrument: str) -> LineSpread:
    """The LSF that the run's config names, or else the nominal one of the reader that the instrument is named after."""
    config = run.config
    if config.model.lsf is not None:
        return registry().create("lsfs", config.model.lsf, config.options)
    infos = [info for info in run.exposures if info.instrument == instrument]
    namesakes = [name for name in registry().entries("instruments") if f"{instrument}-".startswith(f"{name}-")]
    for reader in [config.instrument] if config.instrument else sorted(namesakes, key=len, reverse=True):
        with suppress(InputError):
            nominal = registry().create("instruments", reader, config.options).lsf(infos[len(infos) // 2])
            return nominal.replace(**config.options.get(nominal.name, {}))
    raise InputError(
        f"the run does not record the LSF of {instrument}; give one of its spectra, such as {infos[0].file}, "
        "with --lsf-from"
    )


def lsf_of_file(path: Path) -> LineSpread:
    """The nominal LSF of a spectrum in any format that has a reader."""
    with Source(path) as source:
        for name in registry().entries("instruments"):
            try:
                reader = registry().create("instruments", name, {})
            except InputError:  # a reader that needs options
                continue
            if reader.recognises(source):
                return reader.lsf(reader.read(source).info)
        raise source.error("no reader recognises it")
