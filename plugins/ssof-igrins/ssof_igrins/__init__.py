"""Lets SSOF read spectra from IGRINS."""

from ssof_core import hookimpl


@hookimpl
def ssof_instruments() -> list[type]:
    from ssof_igrins.reader import Igrins  # imported here, so that `ssof` starts quickly

    return [Igrins]
