"""What every call goes through: authentication, then the method, then a status for any error."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass

from fetfit.service.auth import Authenticator
from fetfit.service.checker import refusal_for
from fetfit.service.errors import Reason, to_status
from fetfit.service.rpc import Methods
from fetfit.service.telemetry import Metrics, Sample, log
from fetfit.v1 import extraction_service_pb2

SERVICE: Any = extraction_service_pb2.DESCRIPTOR.services_by_name["ExtractionService"]


class Dispatcher:
    """It is built from the service's descriptor, so no method can be reached but through it."""

    def __init__(self, methods: Methods, authenticator: Authenticator, metrics: Metrics) -> None:
        self._methods, self._authenticator, self._metrics = methods, authenticator, metrics

    def handler(self) -> Any:
        handlers = {rpc.name: self._handler(rpc) for rpc in SERVICE.methods}
        return grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)

    def _handler(self, rpc: Any) -> Any:
        method = getattr(self._methods, re.sub(r"\B([A-Z])", r"_\1", rpc.name).lower())

        async def answer(request: Any, context: Any) -> Any:
            async with self._call(rpc.name, context) as owner:
                return await method(owner, _whole(request) if rpc.client_streaming else request)

        async def stream(request: Any, context: Any) -> None:
            async with self._call(rpc.name, context) as owner, aclosing(method(owner, request)) as responses:
                async for response in responses:
                    await context.write(response)

        shape = "_".join(
            "stream" if streams else "unary" for streams in (rpc.client_streaming, rpc.server_streaming)
        )
        return getattr(grpc, f"{shape}_rpc_method_handler")(
            stream if rpc.server_streaming else answer,
            GetMessageClass(rpc.input_type).FromString,
            GetMessageClass(rpc.output_type).SerializeToString,
        )

    @asynccontextmanager
    async def _call(self, name: str, context: Any) -> AsyncIterator[str]:
        code = grpc.StatusCode.CANCELLED
        try:
            yield self._authenticator.identify(context.invocation_metadata() or (), context.auth_context())
            code = grpc.StatusCode.OK
        except Exception as error:
            if context.done():  # The client has gone.
                raise asyncio.CancelledError from None
            refusal = refusal_for(error, name)
            code = refusal.reason.code
            level = logging.WARNING if refusal.reason is Reason.UNAUTHENTICATED else logging.INFO
            log("call refused", level, call=name, reason=refusal.reason.name, peer=context.peer())
            await context.abort_with_status(to_status(refusal))
        finally:
            self._metrics.take(Sample("requests", (name, code.name)))


async def _whole(requests: AsyncIterator[Any]) -> AsyncIterator[Any]:
    """A stream whose client has gone ends as a whole one does, and the call is cancelled just after."""
    async for request in requests:
        yield request
    await asyncio.sleep(0.02)
