"""The base of every data model, and NumPy arrays as pydantic fields."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from ssof_core.data.display import brief
from ssof_core.data.docstrings import field_description
from ssof_core.data.units import OWN, in_unit, unit_of

SPEED_OF_LIGHT = 299_792_458.0  # m/s
SECONDS_PER_DAY = 86_400

Item = TypeVar("Item")
Key = TypeVar("Key")


class Frozen(BaseModel):
    """An immutable model that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    _units: ClassVar[Mapping[str, str | tuple[str, int]]] = {}
    """What a Quantity or Time is converted to in each field: a unit, or another field and a power of its unit."""

    @model_validator(mode="before")
    @classmethod
    def _convert_units(cls, given: Any) -> Any:
        return without_units(cls, given) if cls._units and isinstance(given, dict) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        for name, field in handler.resolve_ref_schema(schema).get("properties", {}).items():
            if description := field_description(cls, name):
                field["description"] = description
        return schema

    @classmethod
    def _honour_masks(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Adjust the fields for masked values, in a model where those mean more than NaN in their own field."""
        return fields

    def __repr__(self) -> str:
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        return brief(type(self).__name__, {name: value for name, value in self if not _same(value, defaults[name])})

    def __str__(self) -> str:
        return repr(self)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(vars(self), vars(other))

    def replace(self, **changes: Any) -> Self:
        """Make a validated copy with `changes`, the new values of some fields by name."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def _same(one: Any, other: Any) -> bool:
    """Compare as == does, but with arrays taken whole and with NaN equal to NaN."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other or (one != one and other != other))


def without_units(model: type[Frozen], given: dict[str, Any]) -> dict[str, Any]:
    """Convert the values of some of a model's fields to its units. Masked arrays keep their masks."""
    fields = dict(given)
    for name in filter(given.__contains__, model._units):
        if isinstance(unit := model._units[name], tuple):
            other = unit_of(given.get(unit[0]))
            unit = OWN if other is None else other ** unit[1]
        fields[name] = in_unit(given[name], unit, name)
    return model._honour_masks(fields) if any(map(np.ma.isMaskedArray, fields.values())) else fields


def _as_array(value: Any, dtype: type, ndim: int) -> np.ndarray:
    value = in_unit(value, "", "it")
    if np.ma.isMaskedArray(value):
        if dtype is np.int64:
            raise ValueError("must have no masked values")
        value = np.ma.filled(value.astype(dtype), True if dtype is np.bool_ else np.nan)
    try:
        array: np.ndarray = np.asarray(value, dtype=dtype)
    except TypeError as error:
        raise ValueError(f"is not an array of numbers ({error})") from None
    if array.ndim != ndim:
        raise ValueError(f"must have {ndim} dimension(s), not shape {array.shape}")
    return array


def _validator(dtype: type, ndim: int) -> PlainValidator:
    return PlainValidator(partial(_as_array, dtype=dtype, ndim=ndim))


def _schema(item: str, ndim: int) -> WithJsonSchema:
    schema: dict[str, Any] = {"type": item}
    for _ in range(ndim):
        schema = {"type": "array", "items": schema}
    return WithJsonSchema(schema)


_AS_LIST = PlainSerializer(lambda array: array.tolist(), when_used="json")

Vector = Annotated[np.ndarray, _validator(np.float64, 1), _schema("number", 1), _AS_LIST]
Matrix = Annotated[np.ndarray, _validator(np.float64, 2), _schema("number", 2), _AS_LIST]
Cube = Annotated[np.ndarray, _validator(np.float64, 3), _schema("number", 3), _AS_LIST]
Numbers = Annotated[np.ndarray, PlainValidator(np.asarray), WithJsonSchema({"type": "array"}), _AS_LIST]
Integers = Annotated[np.ndarray, _validator(np.int64, 1), _schema("integer", 1), _AS_LIST]
Mask = Annotated[np.ndarray, _validator(np.bool_, 2), _schema("boolean", 2), _AS_LIST]


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to so many significant bits, in the same type. Bits that held only noise then take no room in a file."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """List the items that have each key. Keys and items keep the sequence in which they came."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def require_shape(model: BaseModel, shape: tuple[int, ...], *names: str) -> None:
    """Raise ValueError unless each named array that is present has this shape."""
    for name in names:
        array = getattr(model, name)
        if array is not None and array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape} where {shape} is expected")
