"""A search for SSOF that judges models by held-out epochs."""

from ssof_core import hookimpl


@hookimpl
def ssof_searches() -> list[type]:
    from ssof_held_out.search import HeldOut  # imported here, so that `ssof` starts quickly

    return [HeldOut]
