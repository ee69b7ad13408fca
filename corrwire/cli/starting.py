"""Loads the libraries at the start of a command. On a small file, that is most of its time."""

import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

_NO_PLUGINS = "PYDANTIC_DISABLE_PLUGINS"


@contextmanager
def loading() -> Iterator[None]:
    """Run imports with the garbage collector paused, and with Ctrl-C ending the process at once.

    Imports make many objects and no garbage. And a library that is interrupted by an exception
    while it loads may print that as its own failure.
    """
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    try:
        yield
    finally:
        # Later collections, including the one at exit, then pass over what was loaded.
        gc.freeze()
        gc.enable()
        signal.signal(signal.SIGINT, usual)


def load_libraries() -> None:
    """Load everything that reading a source and decoding a message need."""
    with loading():
        import pyarrow

        # At its first array, Arrow imports pandas if that is installed.
        pyarrow.array([])
        import_module("party.sources")
        import_module("protocol.message")
        _build_options()


def _build_options() -> None:
    """Build the option models with pydantic's plugins off, since it would search every package."""
    from protocol.options import Options

    set_by_user = _NO_PLUGINS in os.environ
    os.environ.setdefault(_NO_PLUGINS, "1")
    for model in Options.__subclasses__():
        model.model_rebuild()
    if not set_by_user:
        del os.environ[_NO_PLUGINS]
