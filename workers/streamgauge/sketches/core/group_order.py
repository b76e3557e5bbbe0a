"""Callers name groups in any order and with repeats. Tables take them ascending, and once each."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Ints, Words
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.inputs import as_ids

F = TypeVar("F", bound=Callable[..., Any])


def of_a_set_of_groups(method: F) -> F:
    """For a method of `groups`, and perhaps of a `now` for each, to which order means nothing."""
    return _given_ascending(method, lambda answer, _: answer)


def for_each_group(method: F) -> F:
    """Likewise, for a method with an answer for each group. They come in the order asked."""
    return _given_ascending(method, _taken)


def _given_ascending(method: F, arranged: Callable[[Any, Ints], Any]) -> F:
    signature = inspect.signature(method)

    @wraps(method)
    def ordered(self: object, *arguments: Any, **named: Any) -> Any:
        if arguments and _is_ascending(arguments[0]):
            return method(self, *arguments, **named)
        call = signature.bind(self, *arguments, **named)
        call.apply_defaults()
        given = call.arguments
        given["groups"], places = np.unique(as_ids("groups", given["groups"]), return_inverse=True)
        if np.size(given.get("now", 0)) > 1:
            given["now"] = _once_each(given["now"], places, given["groups"])
        return arranged(method(*call.args, **call.kwargs), places)

    return cast(F, ordered)


def _is_ascending(groups: object) -> bool:
    if not isinstance(groups, np.ndarray) or groups.dtype != np.uint64 or groups.ndim != 1:
        return False
    return len(groups) < 2 or bool((groups[1:] > groups[:-1]).all())


def _once_each(now: ArrayLike, places: Ints, groups: Words) -> Ints:
    asked, clocks = np.asarray(now, np.int64), np.empty(len(groups), np.int64)
    if len(asked) != len(places):
        raise ValueError(f"there are {len(asked)} values of now for {len(places)} groups")
    clocks[places] = asked
    if (clocks[places] != asked).any():
        raise ValueError("a group that is asked about twice must have the same now each time")
    return clocks


def _taken(answers: Any, places: Ints) -> Any:
    if isinstance(answers, np.ndarray):
        return answers[places]
    if isinstance(answers, list):
        return [answers[place] for place in places.tolist()]
    if isinstance(answers, Estimates):
        columns = (answers.value, answers.lower, answers.upper, answers.confidence)
        return Estimates(*(column[places] for column in columns))
    return type(answers)(*(_taken(column, places) for column in answers))
