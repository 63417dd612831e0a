"""Lets SSOF read spectra from the ELODIE archive."""

from ssof_core import hookimpl


@hookimpl
def ssof_instruments() -> list[type]:
    from ssof_elodie.reader import Elodie  # imported here, so that `ssof` starts quickly

    return [Elodie]
