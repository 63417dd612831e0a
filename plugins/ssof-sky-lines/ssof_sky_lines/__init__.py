"""A term for SSOF that fits the emission lines of the night sky."""

from ssof_core import hookimpl


@hookimpl
def ssof_terms() -> list[type]:
    from ssof_sky_lines.term import SkyLines  # imported here, so that `ssof` starts quickly

    return [SkyLines]
