"""Where a source is folded. It imports nothing heavy, so that `--help` stays quick."""

from pydantic import Field

from protocol.options import Options


class Workers(Options):
    """The options for folding a source in parallel."""

    threads: int | None = Field(
        None, ge=1, le=256, description="Threads that fold parts. The default is a core each, to 8."
    )
    scheduler: str | None = Field(
        None, description="Fold the source's parts on the Dask cluster at this address."
    )
