"""Turns the option models into flags, so that each option is declared once."""

import functools
import inspect
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer

from corrwire.cli.help import group_of, value_word
from protocol.options import Options, flag

Command = Callable[..., None]
SOURCE_HELP = (
    "A file, folder, quoted glob, postgresql://..., - for standard input, or synthetic:..."
)
SourceName = Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def with_flags(*, environment: bool = False) -> Callable[[Command], Command]:
    """Replace each parameter whose type is an `Options` model by a flag for each of its fields.

    With `environment`, CORRWIRE_<FIELD> stands in for a flag that is not given.
    """

    def decorate(command: Command) -> Command:
        parameters = inspect.signature(command, eval_str=True).parameters
        models = {
            name: parameter.annotation
            for name, parameter in parameters.items()
            if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options)
        }
        shown = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, parameter in parameters.items()
            if name not in models
        ]
        for model in models.values():
            shown += [_flag(model, name, environment) for name in model.model_fields]
        if models.keys() & {parameter.name for parameter in shown}:
            raise TypeError(f"{command.__name__} has a parameter with the name of an option")

        @functools.wraps(command)
        def run(**values: Any) -> None:
            for name, model in models.items():
                fields = {field: values.pop(field) for field in model.model_fields}
                values[name] = model.build(**fields)
            command(**values)

        # Typer finds the flags in a function's signature.
        run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
        return run

    return decorate


def _flag(model: type[Options], name: str, environment: bool) -> inspect.Parameter:
    """Return the flag for a model's field. It is None when absent, and the model checks it."""
    field = model.model_fields[name]
    word = flag(name).removeprefix("--")
    kinds = _alternatives(field.annotation)
    literals = [kind for kind in kinds if get_origin(kind) is Literal]
    choices = [str(choice) for literal in literals for choice in get_args(literal)]
    declaration = f"--{word}"
    # Typer converts numbers and switches. Anything else reaches the model as text.
    kind: Any = kinds[0] if kinds in ([int], [float], [bool]) else str
    if any(get_origin(alternative) is tuple for alternative in kinds):
        kind = list[str]
    if kind is bool and field.default is not False:
        declaration += f"/--no-{word}"
    described = field.description or ""
    value = value_word(name, kind, choices)
    if choices and "|" not in value:
        described += f" One of: {', '.join(choices)}."
    if field.default and not field.is_required():
        described += f" The default is {field.default}."
    option = typer.Option(
        declaration,
        help=described,
        envvar="CORRWIRE_" + word.replace("-", "_").upper() if environment else None,
        metavar=value,
        rich_help_panel=group_of(name, model),
        autocompletion=(lambda: choices) if choices else None,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, apart from None."""
    if get_origin(annotation) in (Union, UnionType):
        return [kind for kind in get_args(annotation) if kind is not NoneType]
    return [annotation]
