"""The model of one block of epochs at given parameters, with its derivatives."""

from collections.abc import Callable, Collection, Hashable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import OrderError, reason_for
from ssof_core.model.components import add_doppler_component, linear_form
from ssof_core.model.layout import log_shift
from ssof_core.model.operators.expressions import Expression, MatrixProduct, PolynomialTerm
from ssof_core.model.operators.tape import Idle, Linear, Operation, Tape
from ssof_core.model.parameters import ActiveTerm, Parameters, TermBlock
from ssof_core.model.problem import Block, Problem
from ssof_core.plugin.jax_on_demand import use_jax
from ssof_core.plugin.term import STAGES, Scene, overrides

_compiled: dict[Hashable, Operation] = {}


class Prediction:
    """The model (paper, eq. 2), with the terms at their stages. `flux` is by slot, (epoch, node), like the data."""

    def __init__(
        self, problem: Problem, block: Block, parameters: Parameters, stages: Collection[str] = STAGES, idle: str = ""
    ) -> None:
        """`idle` names a term that is at zero, and is there only for its derivatives."""
        dataset, dtype, epochs = block.dataset, block.flux.dtype, block.epochs
        self._block, self._parameters, star, telluric = block, parameters, dataset.star, dataset.telluric
        self._terms = [active for active in parameters.terms if active.dataset == dataset.index]
        self._stages, self._idle = stages, idle
        self._displacement: Hashable = "zero"
        self._components = [name for name in parameters.vectors if name in (star, telluric)]

        rest, observer = problem.spaces[star].grid, problem.spaces[telluric].grid
        velocity, expanded = parameters.velocity[epochs], dataset.config.model.doppler == "component"
        shift = log_shift(block.log_bary, velocity) / rest.log_step
        sampled = log_shift(block.log_bary, block.start_velocity) / rest.log_step if expanded else shift
        offset = observer.first - rest.first + sampled - 1
        start = np.clip(np.floor(offset), 0, rest.size - observer.size - 3).astype(int)
        self._shift = "expansion" if expanded else "fraction"
        self._nodes_per_velocity = -1 / (rest.log_step * (SPEED_OF_LIGHT + velocity))

        self._tape = tape = Tape({"scene": block.scene, "zero": _zeros(block.flux.shape, dtype)})
        tape.values["fraction"] = np.clip(offset - start, 0, 1).astype(dtype)[:, None]
        tape.values["expansion"] = (shift - sampled).astype(dtype)[:, None]
        tape.values["spectra", telluric] = tape.values["zero"]
        ones = np.ones((len(epochs), 1))  # of the template
        for name in self._components:
            tape.values["vectors", name] = parameters.vectors[name].astype(dtype)
            tape.values["amounts", name] = np.hstack([ones, parameters.scores[name][epochs]], dtype=dtype)
            compose = _traced(linear_form) if problem.spaces[name].form == "linear" else MatrixProduct()
            tape.apply(("spectra", name), compose, ("amounts", name), ("vectors", name))
        for each in parameters.blocks(dataset.index):
            self._load(each)

        spectra: Hashable = ("spectra", star)
        if expanded:
            spectra = tape.apply("expanded", _traced(add_doppler_component), spectra, ("vectors", star), "expansion")
        transmission = self._stage("transmission", ("spectra", telluric))
        flux = block.projection.record(tape, spectra, start[:, None], "fraction", transmission, self._stage)
        self.flux = tape.values[self._stage("detector", flux)]
        self.displacement = tape.values[self._displacement]
        """m/s by which each node's pixel lies to the red of its wavelength."""
        tape.values.clear()  # each step keeps what its derivatives need

    def _load(self, block: TermBlock) -> None:
        values = self._parameters.values[block.key].astype(self._block.flux.dtype)
        if block.unknowns.per == "exposure":
            values = values[self._block.epochs - block.owner.epochs.start]
        self._tape.values[block.key] = values
        if block.unknowns.per == "pixel":
            place, size = self._block.pixel + 1, len(values) + 1  # the first place stands for an empty node
            at_nodes = Linear(
                lambda by_pixel: np.pad(by_pixel, (1, 0)).take(place),
                lambda by_node: np.bincount(place.ravel(), by_node.ravel(), size)[1:],
            )
            self._tape.apply((*block.key, "at nodes"), at_nodes, block.key)

    def _stage(self, stage: str, values: Hashable = None, *others: Hashable) -> Hashable:
        """A `Stage`."""
        terms = [active for active in self._terms if stage in self._stages and overrides(active.term, stage)]
        if values is None:
            return bool(terms)
        for active in terms:
            values = self._apply(active, stage, values, *others)
        if stage == "pixels":
            self._displacement = values
        return values

    def _apply(self, active: ActiveTerm, stage: str, *spectra: Hashable) -> Hashable:
        term, tape = active.term, self._tape
        blocks = {
            name: (active.dataset, term.name, name, *(["at nodes"] if unknowns.per == "pixel" else []))
            for name, unknowns in active.unknowns.items()
        }
        if isinstance(term, PolynomialTerm):
            named = partial(Expression.named, tape, self._block.flux.dtype)
            values = {name: named(key) for name, key in blocks.items()}
            found = getattr(term, stage)(*map(named, spectra), values, self._block.scene)
            return found.record((stage, term.name), spectra[0])
        operation = _traced_stage(active, stage, len(spectra) - 1)
        operation = Idle(operation) if term.name == self._idle else operation
        return tape.apply((stage, term.name), operation, spectra[0], "scene", *spectra[1:], *blocks.values())

    def log_cotangents(self, cotangent: np.ndarray) -> dict[str, np.ndarray]:
        """Pull a derivative with respect to `flux` back to each component's log spectra, roughly.

        Terms that change the light are passed over. They may hold derivatives of the spectra, which would make the
        information that is worked out from this negative in places.
        """
        names = self._block.dataset.star, self._block.dataset.telluric
        found = self._tape.pull_back(
            cotangent, [("spectra", name) for name in names], [("light", each.term.name) for each in self._terms]
        )
        return {name: found["spectra", name] for name in names}

    def block_cotangent(self, block: TermBlock, cotangent: np.ndarray) -> np.ndarray:
        """Likewise, to a block that all exposures share."""
        return np.asarray(self._tape.pull_back(cotangent, [block.key])[block.key], float)

    def add_gradient(self, cotangent: np.ndarray, gradient: Parameters) -> None:
        """Add the derivative of Σ cotangent × flux to `gradient`."""
        rows, dataset = self._block.epochs, self._block.dataset
        free = [
            each for each in self._parameters.blocks(dataset.index) if each.prior or each.unknowns.per == "exposure"
        ]
        varying = [name for name in self._components if self._parameters.scores[name].size]
        wanted = [*(("vectors", name) for name in self._components), *(("amounts", name) for name in varying)]
        found = self._tape.pull_back(cotangent, [self._shift, *wanted, *(each.key for each in free)])
        gradient.velocity[rows] += found[self._shift].ravel() * self._nodes_per_velocity
        for name in self._components:
            gradient.vectors[name] += found["vectors", name]
        for name in varying:
            gradient.scores[name][rows] += found["amounts", name][:, 1:]
        for each in free:
            if each.unknowns.per == "exposure":
                gradient.values[each.key][rows - dataset.epochs.start] += found[each.key]
            else:
                gradient.values[each.key] += found[each.key]

    @cached_property
    def velocity_tangent(self) -> np.ndarray:
        """The derivative of `flux` with respect to each epoch's velocity."""
        return self._tape.push_forward({self._shift: self._nodes_per_velocity.astype(self.flux.dtype)[:, None]})

    def score_tangent(self, component: str, feature: int) -> np.ndarray:
        """The derivative of `flux` with respect to each epoch's score of one feature."""
        unit = self._unit((len(self.flux), len(self._parameters.vectors[component])), 1 + feature)
        return self._tape.push_forward({("amounts", component): unit})

    def star_tangent(self, change: np.ndarray) -> np.ndarray:
        """The change of `flux` for this change of the star's log spectrum, (node,), at every epoch."""
        spectra = np.broadcast_to(change.astype(self.flux.dtype), (len(self.flux), len(change)))
        return self._tape.push_forward({("spectra", self._block.dataset.star): spectra})

    def block_tangent(self, block: TermBlock, column: int | slice) -> np.ndarray:
        """The derivative of `flux` with respect to one value of a block, or to a change of several alike."""
        shape = self._parameters.values[block.key].shape
        change = {block.key: self._unit((len(self.flux), shape[1]) if len(shape) == 2 else shape, column)}
        term = block.owner.term
        if term.smooth:
            return self.flux * self._tape.push_forward(change, until=("transmission", term.name))
        return self._tape.push_forward(change)

    def _unit(self, shape: tuple[int, ...], column: int | slice) -> np.ndarray:
        unit = np.zeros(shape, self.flux.dtype)
        unit[..., column] = 1
        return unit


def predict(problem: Problem, parameters: Parameters, stages: Collection[str] = STAGES) -> list[Prediction]:
    """The model flux (paper, eq. 2) of each of the problem's blocks, with the terms of these `stages`."""
    return [Prediction(problem, block, parameters, stages) for block in problem.blocks]


@lru_cache(maxsize=4)
def _zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    return np.broadcast_to(np.zeros(shape[1], dtype), shape)


def _traced(function: Callable[..., Any], key: Hashable = None) -> Operation:
    """A JAX function as an operation. Functions with one `key` share their compiled code."""
    use_jax()
    if (key := key or function) not in _compiled:
        from ssof_core.model.operators.traced import Traced

        _compiled[key] = Traced(function)
    return _compiled[key]


def _traced_stage(active: ActiveTerm, stage: str, others: int) -> Operation:
    """Orders and data sets share a term's compiled code as long as its options and its blocks' names agree."""
    term, names = active.term, tuple(active.unknowns)

    def apply(values: Any, scene: Scene, *rest: Any) -> Any:
        try:
            found = getattr(term, stage)(values, *rest[:others], dict(zip(names, rest[others:], strict=True)), scene)
            return values.__array_namespace__().broadcast_to(found, values.shape)
        except Exception as error:
            raise OrderError(f"the term {term.name!r} failed in {stage} ({reason_for(error)})") from error

    return _traced(apply, (type(term), repr(dict(term)), stage, names))
