"""Giving a public function a keyword for each declared option."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from dtdd.core._options import options_of

P = ParamSpec("P")
T = TypeVar("T")


def takes_options(request: Any, typed_as: Callable[P, object]) -> Callable[[Callable[..., T]], Callable[P, T]]:
    """List the options of a request class in the signature and docstring of a function that takes them as `**`.

    typed_as: a dataclass whose constructor editors and type checkers are shown as the function's signature.
    """

    def decorate(function: Callable[..., T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        *named, catch_all = signature.parameters.values()
        declared = [option for keyword, option in options_of(request).items() if keyword not in signature.parameters]
        types = {field.name: field.type for field in dataclasses.fields(request)}
        keywords = [
            inspect.Parameter(
                option.keyword, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=types[option.keyword]
            )
            for option in declared
        ]
        takes_more = typed_as is not request
        parameters = [*named, *keywords, catch_all] if takes_more else [*named, *keywords]
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        lines = [f"{option.keyword}: {option.help}" for option in declared]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])
        return function

    return decorate
