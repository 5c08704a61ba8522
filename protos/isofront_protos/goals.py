"""Goals, to and from their messages."""

from collections.abc import Iterable

from isofront_planning import size_limits
from isofront_planning.cases import Criterion, Goal, Quantity
from isofront_planning.errors import InputError
from isofront_protos.v1 import planner_pb2 as pb

_QUANTITIES = {pb.Quantity.Value(f"QUANTITY_{each.name}"): each for each in Quantity}


def goal_message(goal: Goal) -> pb.Goal:
    criterion = goal.criterion
    return pb.Goal(
        quantity=f"QUANTITY_{criterion.quantity.name}",
        structure=criterion.structure,
        amount=criterion.amount,
        lesion=criterion.lesion,
        with_prior=criterion.with_prior,
        in_eqd2=criterion.in_eqd2,
        at_least=goal.value if goal.at_least else None,
        at_most=None if goal.at_least else goal.value,
    )


def read_goals(messages: Iterable[pb.Goal], field: str = "goals") -> tuple[Goal, ...]:
    goals = []
    for index, message in enumerate(messages):
        size_limits.require_within(index + 1, size_limits.GOALS, field, field)
        try:
            goals.append(read_goal(message))
        except InputError as error:
            raise InputError(str(error), f"{field}[{index}].{error.field}") from None
    return tuple(goals)


def read_goal(message: pb.Goal) -> Goal:
    if message.quantity not in _QUANTITIES:
        raise InputError("A goal needs a quantity that this gateway knows.", "quantity")
    if (bound := message.WhichOneof("bound")) is None:
        raise InputError("A goal needs at_least or at_most.", "bound")
    quantity = _QUANTITIES[message.quantity]
    criterion = Criterion(
        quantity,
        message.structure,
        message.amount,
        message.lesion,
        message.with_prior,
        message.in_eqd2,
    )
    return Goal(criterion, bound == "at_least", getattr(message, bound))
