"""Working with frozen dataclasses."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def assign(instance: object, **values: object) -> None:
    """Replace a frozen dataclass's fields by their checked forms."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def once_each(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep a function's result on its argument, as `cached_property` does for a method."""
    key = f"_{function.__name__}"

    @wraps(function)
    def remembered(owner: Owner) -> Result:
        if key not in vars(owner):
            vars(owner)[key] = function(owner)
        return vars(owner)[key]

    return remembered
