"""What the user says of an impression, per thousand: its value, or the present bidder's price."""

import inspect
import math
from collections.abc import Callable
from importlib.metadata import EntryPoint
from typing import Any

from bidlens import InputError, number_or_nan
from bidlens_adapters.messages import Skip
from bidlens_adapters.openrtb.fields import Json, found_at


class Valuer:
    """Gives each impression an amount.

    Args:
        kind: "value" or "baseline", for messages.
        source: An amount for each segment; or a path in the request; or `module:function`.
        fallback: The amount where the source gives none, if there is one.

    Raises:
        InputError: If the function cannot be loaded.
    """

    def __init__(self, kind: str, source: dict[str, float] | str, fallback: float | None) -> None:
        self._kind, self._fallback = kind, fallback
        self._find: Callable[[Json, Json, str], Any]
        if isinstance(source, dict):
            by_label = {label.casefold(): value for label, value in source.items()}
            self._find = lambda request, imp, segment: by_label.get(segment.casefold())
        elif ":" in source:
            function, arguments = users_function(f"{kind}s", source, "(request)", "(request, imp)")
            self._find = lambda request, imp, segment: (
                function(request, imp) if arguments == 2 else function({**request, "imp": [imp]})
            )
        else:
            path = source.split(".")
            self._find = lambda request, imp, segment: found_at(request, imp, path)

    def value(self, request: Json, imp: Json, segment: str, skip: Skip) -> float:
        """The amount for `imp` in `request`, which lies in `segment`; NaN if it has none. `skip` counts faults."""
        try:
            found = self._find(request, imp, segment)
        except Exception as error:  # Someone else's function can fail in any way.
            skip(f"{self._kind} function", f"request {request['id']}: {type(error).__name__}: {error}")
            return math.nan
        return number_or_nan(self._fallback if found is None else found)


def users_function(key: str, name: str, *forms: str) -> tuple[Callable[..., Any], int]:
    """The function `name` under this `key`, and how many arguments it needs; `forms` take one, two and so on.

    Raises:
        InputError: If it cannot be loaded, or has none of the forms.
    """
    try:
        function = EntryPoint(name, name, "bidlens.values").load()
        parameters = inspect.signature(function).parameters.values()
    except Exception as error:  # Someone else's module can fail in any way.
        raise InputError(f"exchange.{key}: cannot load '{name}': {error}") from None
    needed = [each for each in parameters if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD]
    if not 1 <= len(needed) <= len(forms) or inspect.iscoroutinefunction(function):
        raise InputError(f"exchange.{key}: '{name}' must be a plain function of {' or '.join(forms)}")
    return function, len(needed)
