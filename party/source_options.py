"""What a user may say about a source. It imports no reader, so that `--help` stays quick."""

from pydantic import Field

from protocol.options import Options


class SourceOptions(Options):
    columns: tuple[str, ...] | None = Field(
        None, description="Columns to use, as A,B. The default is every numeric one but the key."
    )
