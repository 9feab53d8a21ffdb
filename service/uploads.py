"""A stream of parts into the store, and out of it again as files."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby

from fetfit.core.readers.files import DataFile, Stream
from fetfit.service.addresses import CHUNK_BYTES
from fetfit.service.curves import as_file, check_curve, curve_name
from fetfit.service.errors import Reason, RefusalError, invalid_field
from fetfit.service.settings import Limits
from fetfit.service.store.database import OUTAGES
from fetfit.service.store.datasets import Datasets, Part
from fetfit.v1.dataset_pb2 import Curve, Dataset
from fetfit.v1.extraction_service_pb2 import UploadDatasetRequest

MOST_PARTS = 500_000
_PARTS_AT_ONCE = 1000
_MOST_NAME = 1024


async def receive(
    requests: AsyncIterator[UploadDatasetRequest], owner: str, datasets: Datasets, limits: Limits
) -> Dataset:
    """Memory holds a megabyte or one message at a time. An upload that does not end well leaves nothing."""
    dataset, position = await asyncio.to_thread(datasets.begin, owner), 0
    try:
        async for batch in _batches(requests, limits):
            await asyncio.to_thread(datasets.append, owner, dataset, position, batch, limits.stored_mb * 1e6)
            position += len(batch)
        if not position:
            raise invalid_field("part", "The upload is empty. Send a file or a curve.")
        return await asyncio.to_thread(datasets.complete, dataset)
    except BaseException:
        with suppress(*OUTAGES):  # Then it expires.
            await asyncio.to_thread(datasets.delete, owner, dataset)
        raise


async def _batches(
    requests: AsyncIterator[UploadDatasetRequest], limits: Limits
) -> AsyncIterator[list[Part]]:
    batch: list[Part] = []
    names: set[str | None] = set()
    count, size, flushed, last = 0, 0, 0, None
    async for request in requests:
        part = _part(request)
        if part.file_name not in (None, last) and part.file_name in names:
            message = f"{part.file_name}: came twice. Send a file's pieces in a row, and give each file its own name."
            raise invalid_field("file_chunk.file_name", message)
        names.add(last := part.file_name)
        count, size = count + 1, size + request.ByteSize()
        if size > limits.upload_mb * 1e6 or count > MOST_PARTS:
            limit = f"{MOST_PARTS:,} parts" if count > MOST_PARTS else f"{limits.upload_mb:g} MB"
            raise RefusalError(
                Reason.TOO_LARGE, f"The data is over this server's limit of {limit}. Send less."
            )
        batch.append(part)
        if size - flushed >= CHUNK_BYTES or len(batch) >= _PARTS_AT_ONCE:
            yield batch
            batch, flushed = [], size
    if batch:
        yield batch


def _part(request: UploadDatasetRequest) -> Part:
    if request.HasField("curve"):
        check_curve(request.curve, "curve")
        return Part(None, request.curve.SerializeToString())
    name = request.file_chunk.file_name
    if not 0 < len(name) <= _MOST_NAME or min(name) < " ":
        message = (
            f"Give each piece its file's name, of up to {_MOST_NAME} characters and no control character."
        )
        raise invalid_field("file_chunk.file_name", message)
    return Part(name, request.file_chunk.content)


def files_of(parts: Sequence[Part]) -> list[DataFile]:
    pieces = groupby((part for part in parts if part.file_name), key=lambda part: str(part.file_name))
    files = [DataFile(name, b"".join(part.content for part in group)) for name, group in pieces]
    curves = (Curve.FromString(part.content) for part in parts if not part.file_name)
    return files + [as_file(curve, number) for number, curve in enumerate(curves, 1)]


def streams_of(datasets: Datasets, owner: str, dataset: str) -> list[Stream]:
    """The same files as `files_of` gives, each read from the store when it is wanted."""

    def chunks(positions: list[int]) -> Iterator[bytes]:
        return (datasets.content(dataset, position) for position in positions)

    def curve(position: int, number: int) -> Iterator[bytes]:
        yield as_file(Curve.FromString(datasets.content(dataset, position)), number).content

    positions: dict[str | None, list[int]] = {}
    for position, name in enumerate(datasets.outline(owner, dataset)):
        positions.setdefault(name, []).append(position)
    curves = [
        Stream(curve_name(k), partial(curve, place, k)) for k, place in enumerate(positions.pop(None, []), 1)
    ]
    return [Stream(str(name), partial(chunks, own)) for name, own in positions.items()] + curves
