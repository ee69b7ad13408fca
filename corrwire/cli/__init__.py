"""The command line. This file imports almost nothing, so that `main` can soon catch Ctrl-C."""

import sys

from protocol.errors import CorrwireError

_INTERRUPTED = 130


def main() -> None:
    """Run the command that the arguments name, and turn our errors into a line and a status."""
    try:
        from corrwire.cli.starting import load_libraries, loading

        with loading():
            from corrwire.cli.commands import make_app

            app = make_app(sys.argv[1] if len(sys.argv) > 1 else None)
        app(prog_name="corrwire", obj=load_libraries)
    except CorrwireError as error:
        from corrwire.cli.terminal import complain

        complain("error", str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def __getattr__(name: str) -> object:
    """Build `app`, which has every command, only for a caller that asks for it."""
    if name == "app":
        from corrwire.cli.commands import make_app

        return make_app()
    raise AttributeError(f"module 'corrwire.cli' has no attribute {name!r}")
