"""Commands whose `--help` shows the common flags under headings, and whose `--help-all` shows them all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import click

from dtdd.core._spelling import naming_flags

_SHOW_ALL = "dtdd.show_all"
_OTHER = "Options"


class Flag(click.Option):
    """A flag with its place in the help."""

    def __init__(self, *arguments: Any, heading: str = _OTHER, is_common: bool = True, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.heading = heading
        self.is_common = is_common


class Operand(click.Argument):
    """A positional argument with a line of help."""

    def __init__(self, *arguments: Any, about: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.about = about


def _show_all(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted:
        context.meta[_SHOW_ALL] = True
        click.echo(context.get_help())
        context.exit()


class Subcommand(click.Command):
    """A subcommand with both kinds of help."""

    def __init__(self, *arguments: Any, settings_help: Sequence[tuple[str, str]] = (), **keywords: Any) -> None:
        """`settings_help` lists the names that --set takes, each with its help."""
        super().__init__(*arguments, **keywords)
        self._settings_help = settings_help
        self.params.append(
            Flag(
                ["--help-all"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=_show_all,
                help="Show every flag, and exit.",
                is_common=any(isinstance(flag, Flag) and not flag.is_common for flag in self.params),
            )
        )

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, with messages naming each option by the flag that this command has for it."""
        flags = {flag.name: flag.opts[-1] for flag in self.params if isinstance(flag, Flag) and flag.name}
        with naming_flags(flags):
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the arguments, and then the flags under their headings."""
        shows_all = ctx.meta.get(_SHOW_ALL, False)
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for parameter in self.get_params(ctx):
            if isinstance(parameter, Operand):
                sections["Arguments"].append((parameter.metavar or "", parameter.about))
            elif (row := parameter.get_help_record(ctx)) and (shows_all or getattr(parameter, "is_common", True)):
                sections[getattr(parameter, "heading", _OTHER)].append(row)
        if shows_all and self._settings_help:
            with_flags = {parameter.name for parameter in self.params}
            sections["Names for --set"] = [row for row in self._settings_help if row[0].split("=")[0] not in with_flags]
        for heading in sorted(sections, key=lambda heading: heading == _OTHER):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])

    def format_arguments(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write nothing, since `format_options` lists the arguments."""
