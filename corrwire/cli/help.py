"""A command's help: what it does, examples, and then its options in groups, the common first."""

from typing import Any

from protocol.options import PAPER_FIELDS

COMMON = "Common options"
_PAPER = "The paper's schemes"
# The options of each group, in the order shown.
_GROUPS = {
    COMMON: "output rows bob columns key bytes error link expect alice_columns confidence max_lag "
    "window until_error state port",
    "Small frames": "profile",
    "Other questions": "diff whiten bandpass focus ranks fit rate",
    "Which rows": "where from_ to every align duplicates missing",
    "Times": "timezone date_order epoch time_format key_rules",
}
# Any other option goes with the rest of its model.
_GROUP_OF_MODEL = {
    "AliceSettings": "Sending",
    "LinkSettings": "Sending",
    "SharpeningSettings": "Sending",
    "BobSettings": "Receiving",
    "ServiceSettings": "The service",
    "EncodeOptions": "The message",
    "SourceOptions": "Reading a file",
    "Workers": "Large tables",
}
_ORDER = [
    COMMON, "Sending", "Receiving", "The service", "Other questions", "Small frames",
    "The message", "Which rows", "Times", "Reading a file", "Large tables", _PAPER,
]  # fmt: skip
# The group of each option that is listed by name, and its place in the help.
_LISTED = {name: group for group, names in _GROUPS.items() for name in names.split()}
_LISTED |= dict.fromkeys(("scheme", "target", *PAPER_FIELDS), _PAPER)
_PLACES = {name: place for place, name in enumerate(_LISTED)}
# What stands for a value that is neither a number nor one of a few words.
_VALUES = {
    "A,B": "columns key alice_columns",
    "KEY": "from_ to",
    "SPAN": "every window retention",
    "URL": "bob proxy mqtt scheduler",
    "FILE": "senders tls_ca tls_cert tls_key client_cert client_key",
    "FOLDER": "state",
    "COL=VALUE": "where",
    "LOW..HIGH": "bandpass",
    "A..B": "focus",
    "N/SPAN": "max_frames",
    "HZ": "rate",
    "SQL": "query",
    "NAME": "name host allow_host sheet table encoding timezone marginal",
}
# Only where the default depends on other things is there a use for a flag's opposite.
_EITHER_WAY = ("follow", "two_sided", "union")
_WIDEST_FLAG = 24
_WIDEST_CHOICES = 15


def group_of(name: str, model: type) -> str:
    """Return the heading under which a model's option is shown."""
    return _LISTED.get(name) or _GROUP_OF_MODEL.get(model.__name__, COMMON)


def value_word(name: str, kind: type, choices: list[str]) -> str:
    """Return the word that stands for an option's value in the help."""
    if choices:
        listed = "|".join(choices)
        return listed if len(listed) <= _WIDEST_CHOICES else "WORD"
    for word, names in _VALUES.items():
        if name in names.split():
            return word
    return {int: "N", float: "X"}.get(kind, "TEXT")


def write_help(command: Any, ctx: Any, formatter: Any) -> None:
    """Write a command's usage, description and examples, and then its options by group."""
    parameters = command.get_params(ctx)
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    words = (each.metavar if each.required else f"[{each.metavar}]" for each in arguments)
    formatter.write_usage(ctx.command_path, " ".join([*words, "[OPTIONS]"]))
    command.format_help_text(ctx, formatter)
    with formatter.section("Examples" if "\n" in command.epilog else "Example"):
        # They are not wrapped, so that they can be pasted.
        formatter.write("".join(f"  {line}\n" for line in command.epilog.splitlines()))
    groups = {"Arguments": [(each.metavar, each.help) for each in arguments]}
    groups |= {group: [] for group in _ORDER}
    options = [each for each in parameters if each not in arguments]
    for option in sorted(options, key=lambda each: _PLACES.get(each.name, len(_PLACES))):
        groups[getattr(option, "rich_help_panel", None) or COMMON].append(_described(option))
    for group, rows in groups.items():
        if rows:
            with formatter.section(group):
                formatter.write_dl(rows, col_max=_WIDEST_FLAG)


def _described(option: Any) -> tuple[str, str]:
    """Return an option's flags, and the text beside them."""
    opposite = option.secondary_opts if option.name in _EITHER_WAY else []
    flags = ", ".join([*sorted(option.opts, key=len), *opposite])
    text = option.help.removeprefix(f"{_PAPER}: ").replace(", as A,B.", ".")
    if not option.is_flag:
        flags += f" {option.metavar}"
    return flags, text[0].upper() + text[1:]
