"""Shapes that both services' replies have."""

from typing import Annotated, Any, Generic, TypeAlias, TypeVar
from urllib.parse import urlencode

from fastapi import Query, Request
from pydantic import BaseModel, Field

from protocol.limits import MAX_ROWS

Limit: TypeAlias = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]
Before: TypeAlias = Annotated[int, Query(ge=0, le=MAX_ROWS, description="As given in `next`.")]
Item = TypeVar("Item")


class WindowSpan(BaseModel):
    """Where a window lies: in rows or, if `timed`, in microseconds since 1970."""

    index: int
    size: int
    timed: bool
    start: int
    stop: int


class Page(BaseModel, Generic[Item]):
    """One page of a listing."""

    items: list[Item]
    next: str | None = Field(description="The path of the next page, or null on the last.")

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        return f"{params[0].__name__}Page"


def next_page(request: Request, **cursor: int | str | None) -> str | None:
    """Return the request's path and query with the cursor moved on, or None if it has none."""
    if None in cursor.values():
        return None
    return f"{request.scope['path']}?{urlencode({**request.query_params, **cursor})}"
