"""A prior for SSOF that confines stellar features to a list of lines."""

from ssof_core import hookimpl


@hookimpl
def ssof_regularizers() -> list[type]:
    from ssof_line_list.regularizer import LineList  # imported here, so that `ssof` starts quickly

    return [LineList]
