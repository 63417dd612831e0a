"""Any pydantic model as a tree in HDF5, readable with h5py alone.

An array is a dataset. A number, flag or text is an attribute, and None an empty attribute. A model, dict or
list is a group if there is an array somewhere in it, and otherwise a dataset of one JSON text.
"""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

LIST_LENGTH = "#length"  # marks a group as a list; quoting keeps "#" out of all other names
LEAST_COMPRESSED = 2000  # bytes


def write_tree(group: h5py.Group, value: BaseModel | Mapping[str, Any] | list[Any] | tuple[Any, ...]) -> None:
    """Write the members of a model, dict or list into a group."""
    if isinstance(value, list | tuple):
        group.attrs[LIST_LENGTH] = len(value)
    for key, member in _members(value).items():
        name = quote(key, safe="").replace(".", "%2E")
        if member is None:
            group.attrs[name] = h5py.Empty("f8")
        elif isinstance(member, np.ndarray):
            _write_array(group, name, member)
        elif isinstance(member, bool | int | float | np.number | np.bool_) or _is_plain_text(member):
            group.attrs[name] = member
        elif _holds_array(member):
            write_tree(group.create_group(name), member)
        else:
            text = json.dumps(member, default=_jsonable).encode()
            _write_array(group, name, np.array([text]))


def _write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    filters: dict[str, Any] = {"chunks": array.shape, "fletcher32": True} if array.size and array.ndim else {}
    if array.nbytes > LEAST_COMPRESSED:
        filters |= {"compression": 1, "shuffle": array.dtype.kind != "S"}
    group.create_dataset(name, data=array, **filters)


def read_tree(group: h5py.Group) -> Any:
    """What `write_tree` wrote, as dicts, lists, arrays and plain values for a model to validate."""
    members = {name: _attribute(value) for name, value in group.attrs.items()}
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link to somewhere else")
        node = group[name]
        if isinstance(node, h5py.Group):
            members[name] = read_tree(node)
        else:
            members[name] = json.loads(node[0]) if node.dtype.kind == "S" else node[...]
    if LIST_LENGTH in members:
        return [members[str(index)] for index in range(members[LIST_LENGTH])]
    return {unquote(name): value for name, value in members.items()}


def _members(value: Any) -> dict[str, Any]:
    if isinstance(value, list | tuple):
        return {str(index): member for index, member in enumerate(value)}
    if isinstance(value, BaseModel | Mapping):
        return {str(key): member for key, member in dict(value).items()}
    return {}


def _holds_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) or any(map(_holds_array, _members(value).values()))


def _is_plain_text(value: Any) -> bool:
    """HDF5 text cannot hold NUL or broken Unicode, which JSON escapes."""
    return isinstance(value, str) and value.isprintable()


def _jsonable(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return dict(value)
    return value.item() if isinstance(value, np.generic) else to_jsonable_python(value)


def _attribute(value: Any) -> Any:
    if isinstance(value, h5py.Empty):
        return None
    return value.item() if isinstance(value, np.generic) else value
