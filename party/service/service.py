"""The frame of a service: its shared parts, and the app with the routes that both have."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from typing import Any, Literal, TypeVar

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from party.service.access import Access, Role
from party.service.logs import log
from party.service.metrics import Metrics
from party.service.problems import FAULT, Refusal, documented, problem_of, problem_response
from party.service.work import Chore, Pool
from party.settings import ServiceSettings
from party.state import Database, StorageError
from protocol.errors import CorrwireError
from protocol.options import invalid

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Health(BaseModel):
    """Whether every part of the service works."""

    status: Literal["ok", "degraded"]
    failing: list[str] = Field(description="The parts that fail. The log has the causes.")


class Service:
    """The app of one side, and what its routes and background work share."""

    def __init__(
        self,
        side: str,
        description: str,
        settings: ServiceSettings,
        database: Database,
        queue_depth: Callable[[], int],
        access: Access,
        outcomes: Iterable[str],
    ) -> None:
        self.access = access
        self.metrics = Metrics(outcomes)
        self.pool = Pool(settings.concurrency, settings.backlog)
        self.chores: list[Chore] = []
        self.tasks: dict[str, Callable[[], Coroutine[Any, Any, None]]] = {}
        # The parts that can stall without a chore failing. Each must say so without blocking.
        self.stalls: dict[str, Callable[[], object]] = {"storage": lambda: database.problem}
        self._running: dict[str, asyncio.Task[None]] = {}
        self._database = database
        self._queue_depth = queue_depth
        # The interactive docs are off because they load scripts from another site.
        self.app = app = FastAPI(
            title=f"corrwire: {side}",
            description=description,
            version=version("corrwire"),
            docs_url=None,
            redoc_url=None,
            lifespan=self._lifespan,
            generate_unique_id_function=lambda route: route.name,
        )
        app.state.service = self
        for kind in (CorrwireError, RequestValidationError, HTTPException):
            app.add_exception_handler(kind, self._refuse)
        app.add_middleware(_Observed, metrics=self.metrics)

        @app.get("/healthz")
        async def health() -> Health:
            """Answers at once while the process lives, whatever its load. It needs no token."""
            failing = [chore.name for chore in self.chores if chore.stalled]
            failing += [name for name, task in self._running.items() if task.done()]
            failing += [name for name, stalled in self.stalls.items() if stalled()]
            return Health(status="degraded" if failing else "ok", failing=[*dict.fromkeys(failing)])

        @self.route("GET /metrics", "read", response_class=PlainTextResponse)
        def metrics() -> Response:
            """Metrics in Prometheus's text format."""
            with suppress(StorageError):
                self.metrics.queue_depth.set(self._queue_depth())
            self.metrics.jobs.set(self.pool.jobs)
            return Response(
                generate_latest(self.metrics.registry), media_type="text/plain; version=0.0.4"
            )

    def route(
        self,
        line: str,
        role: Role,
        *problems: int,
        replies: Any = None,
        webhook: bool = False,
        **described: Any,
    ) -> Callable[[Handler], Handler]:
        """Declares a route such as "GET /path", who may use it, and the statuses of its errors."""
        method, path = line.split()
        guard = Depends(self.access.guard(role, webhook=webhook))
        responses = documented(*problems) | (replies or {})
        return self.app.api_route(
            path, methods=[method], dependencies=[guard], responses=responses, **described
        )

    @asynccontextmanager
    async def _lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        if self._database.problem:
            log("stalled", logging.ERROR, chore="storage", detail=self._database.problem)
        starts = self.tasks | {chore.name: chore.run for chore in self.chores}
        self._running = {name: asyncio.create_task(start()) for name, start in starts.items()}
        yield
        for task in self._running.values():
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)
        self.pool.close()
        self._database.close()

    async def _refuse(self, request: Request, error: Exception) -> Response:
        problem = problem_of(_cause(error))
        self.metrics.refusals.labels(problem.cause).inc()
        request.scope["log"] = {"cause": problem.cause, "detail": problem.detail}
        response = problem_response(problem)
        if problem.status == 401 and request.scope.get("webhook"):
            # Some clients send Basic credentials only when they are asked to.
            response.headers.append("WWW-Authenticate", 'Basic realm="corrwire"')
        if isinstance(error, HTTPException) and error.status_code == 405:
            response.headers["Allow"] = ", ".join(_methods(request))
        return response


def _cause(error: Exception) -> CorrwireError:
    if isinstance(error, CorrwireError):
        return error
    if isinstance(error, RequestValidationError):
        return invalid(error.errors(), depth=1)
    if isinstance(error, HTTPException) and error.status_code == 405:
        return Refusal("method-not-allowed", "the Allow header lists the methods of this route")
    return Refusal("not-found", "there is no such route; /openapi.json lists them")


def _methods(request: Request) -> list[str]:
    """Return the methods of every route with this path. Starlette names only the first's."""
    path = request.scope["path"]
    routes = [route for route in request.app.routes if route.path_regex.match(path)]
    return sorted({method for route in routes for method in route.methods})


class _Observed:
    """Times and logs each request, and answers for a fault with a problem like any other."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began = time.perf_counter()
        status = 0

        async def watch(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                if scope["method"] == "GET":
                    message["headers"] = [*message["headers"], *_READ_HEADERS]
            await send(message)

        try:
            await self._app(scope, receive, watch)
        except Exception:
            log("fault", logging.ERROR, trace=True)
            if not status:
                await problem_response(problem_of(FAULT))(scope, receive, watch)
        # The route's pattern stands in for the path, which a caller might have put a token in.
        route = f"{scope['method']} {scope['route'].path}" if "route" in scope else "other"
        route = "other" if status == 405 else route
        seconds = time.perf_counter() - began
        self._metrics.latency.labels(route, status).observe(seconds)
        quiet = scope["method"] == "GET" and status in (200, 202, 404)
        level = logging.ERROR if status >= 500 else logging.DEBUG if quiet else logging.INFO
        fields = scope.get("log", {})
        log("request", level, route=route, status=status, seconds=round(seconds, 4), **fields)


_READ_HEADERS = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
