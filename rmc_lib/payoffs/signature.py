"""What a user's payoff asks for: any of the date, its memory and the model."""

import inspect

from rmc_lib.payoffs.protocols import Payoff, Remembers
from rmc_lib.support import checks
from rmc_lib.support.abilities import DATE_NAMES, parameters

_NAMED = ("memory", "model")
# Terms of a contract, which a required second parameter is unlikely to mean as the date.
_TERM_NAMES = ("k", "strike", "barrier", "coupon", "notional")


def takes(payoff: Payoff, name: str) -> bool:
    """Whether the payoff asks for its `memory`, or for the `model`."""
    asked = [p for p in parameters(payoff)[1:] if p.name == name]
    return bool(asked) and (name == "memory" or asked[0].default is asked[0].empty)


def date_parameter(payoff: Payoff) -> inspect.Parameter | None:
    """The required parameter after the prices, if there is one."""
    required = [p for p in parameters(payoff)[1:] if p.default is p.empty and p.name not in _NAMED]
    return required[0] if required else None


def check_signature(payoff: Payoff, remembers: Remembers | None, can_end: bool) -> None:
    """Raise or warn where the payoff would receive something other than it seems to expect."""
    listed = parameters(payoff)
    names = [p.name for p in listed]
    required = [p.name for p in listed[1:] if p.default is p.empty and p.name not in _NAMED]
    not_a_date = [name for name in required if name.lower() not in (*DATE_NAMES, "tau")]
    unread = hasattr(payoff, "remember") and callable(payoff.remember) and "memory" not in names
    misplaced = "memory" in names and (remembers is None or names[0] == "memory")
    rule = (
        "a payoff takes prices, the date if it has a required second parameter, and a parameter "
        f"named `memory` if it also has initial_memory and remember; got ({', '.join(names)})"
    )
    if len(required) > 1 or misplaced or (unread and not_a_date and not can_end):
        raise TypeError(rule)
    if unread and (not_a_date or not can_end):
        checks.warn(f"the payoff never sees its memory: {rule}")
    elif not_a_date and not_a_date[0].lower() in _TERM_NAMES:
        checks.warn(f"the payoff's {not_a_date[0]} receives the date: {rule}")
    if remembers and "memory" in [p.name for p in parameters(remembers.remember)][1:]:
        raise TypeError("remember takes (memory, prices, t), in that order")
    for name in [] if required else set(names[1:]) & set(DATE_NAMES):
        checks.warn(
            f"the payoff's {name} has a default, so it keeps that value. If it is the date, remove "
            "the default; if it is a constant, give it another name"
        )
