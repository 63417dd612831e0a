"""Further exposures of fitted orders, measured with the star and the atmosphere fixed."""

from collections.abc import Iterable, Sequence

from ssof_core.config.layers import override
from ssof_core.joint.inputs import Extension, OrderInput
from ssof_core.joint.plans import Group, Plan, key_of
from ssof_core.results.orders import Given, OrderResult

# With every component fixed there is nothing to search for, tune or resample.
FIXED = {"fit": {"features": (0, 0), "tuning": "none", "errors": "curvature"}, "model": {"terms": (), "stars": 1}}
FEWEST_TO_MASK = 10  # exposures, in whose residuals an atmosphere that has no model can be found


class AgainstModels:
    """The sharing in which each order goes alone, against one model of an earlier fit of it.

    Args:
        models: Each fitted order with the index of that model.
        alone: Whether the results are to stand alone. If not, they are to join the earlier fit, which has the rest.
    """

    fewest_epochs = 1

    def __init__(self, models: Iterable[tuple[OrderResult, int]], alone: bool = False) -> None:
        self._models, self._alone = {key_of(order): (order, index) for order, index in models}, alone

    def group(self, plans: Sequence[Plan]) -> list[Group]:
        return [(plan,) for plan in plans]

    def complete(self, member: OrderInput, plan: Plan, group: Group) -> OrderInput:
        order, index = self._models[key_of(plan)]
        assert order.fit is not None
        model = order.fit.models[index]
        extension = Extension(
            label=f"model {index} from exposure {plan.exposures[0]}",
            learnt=order.fit.measurements if self._alone or model is order.fit.best else None,
            learnt_epochs=len(order.exposures),
            mask_atmosphere=order.fit.short_range and not model.telluric and len(plan.exposures) >= FEWEST_TO_MASK,
            alone=self._alone,
        )
        return OrderInput(
            member.series,
            member.lsf,
            override(override(member.config, FIXED), {"model": {"telluric": model.telluric is not None}}),
            given_stellar=Given(model.stellar),
            given_telluric=None if model.telluric is None else Given(model.telluric),
            given_terms=model.terms,
            extension=extension,
        )
