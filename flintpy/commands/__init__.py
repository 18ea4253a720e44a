"""The command line. Each command is a file here that imports its heavy parts when it runs."""

import errno
import importlib
import io
import pkgutil
import sys

import click

from flintpy import __version__
from flintpy.commands._flags.models import one_file_a_flag
from flintpy.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (found.name for found in pkgutil.iter_modules(__path__))
        return sorted(name for name in names if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, one_file_a_flag(args))

    def invoke(self, ctx: click.Context) -> object:
        # Piped on Windows, the output has a code page that lacks most letters of users' names.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(error, err=True)
            sys.exit(2)
        except OSError as error:  # as when the output is sent to a file
            if error.errno not in _NO_ROOM:
                raise
            click.echo(f"cannot write ({error.strerror}); free some space", err=True)
            sys.stdout = io.StringIO()  # or Python tries again as it ends
            sys.exit(2)


@click.group("flintpy", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flintpy", message="%(prog)s %(version)s")
def main() -> None:
    """Land-sector carbon modelling with Monte Carlo uncertainty."""
