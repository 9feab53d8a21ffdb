"""Uploads. One is written piece by piece, and cannot be seen until it is complete."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from fetfit.service.errors import Reason, RefusalError
from fetfit.service.store.database import Database, new_id, page, set_time
from fetfit.service.store.schema import dataset_parts, datasets, jobs
from fetfit.v1.dataset_pb2 import Dataset

_ABANDONED_SECONDS = 86400


class Part(NamedTuple):
    file_name: str | None
    """None for a typed curve."""
    content: bytes


class Datasets:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin(self, owner: str) -> str:
        row = {"id": new_id(), "owner": owner, "create_time": self._database.now()}
        with self._database.write() as connection:
            connection.execute(datasets.insert().values(**row, size_bytes=0, complete=False))
        return str(row["id"])

    def append(self, owner: str, dataset: str, position: int, parts: Sequence[Part], quota: float) -> None:
        """`quota` is the bytes that all the owner's datasets may have, uploads under way included."""
        size = sum(len(part.content) for part in parts)
        rows = [{"dataset_id": dataset, "position": position + k, **p._asdict()} for k, p in enumerate(parts)]
        with self._database.write() as connection:
            stored = connection.scalar(
                sa.select(sa.func.sum(datasets.c.size_bytes)).where(datasets.c.owner == owner)
            )
            if (stored or 0) + size > quota:
                raise RefusalError(
                    Reason.OVER_QUOTA,
                    f"Your datasets would pass this server's limit of {quota / 1e6:g} MB. Delete old jobs.",
                )
            connection.execute(dataset_parts.insert(), rows)
            grown = datasets.c.size_bytes + size
            connection.execute(datasets.update().where(datasets.c.id == dataset).values(size_bytes=grown))

    def complete(self, dataset: str) -> Dataset:
        update = datasets.update().where(datasets.c.id == dataset).values(complete=True)
        with self._database.write() as connection:
            return _message(connection.execute(update.returning(datasets)).one())

    def parts(self, owner: str, dataset: str) -> list[Part]:
        query = sa.select(dataset_parts.c.file_name, dataset_parts.c.content).filter_by(dataset_id=dataset)
        with self._database.read() as connection:
            require_dataset(connection, owner, dataset)
            return [Part(*row) for row in connection.execute(query.order_by(dataset_parts.c.position))]

    def outline(self, owner: str, dataset: str) -> list[str | None]:
        """Each part's file name, by position."""
        query = sa.select(dataset_parts.c.file_name).filter_by(dataset_id=dataset)
        with self._database.read() as connection:
            require_dataset(connection, owner, dataset)
            return list(connection.scalars(query.order_by(dataset_parts.c.position)))

    def content(self, dataset: str, position: int) -> bytes:
        query = sa.select(dataset_parts.c.content).filter_by(dataset_id=dataset, position=position)
        with self._database.read() as connection:
            if (content := connection.scalar(query)) is None:
                raise _not_found(dataset)
        return bytes(content)

    def page(self, owner: str, size: int, before: int | None) -> tuple[list[Dataset], int | None]:
        with self._database.read() as connection:
            mine = [datasets.c.owner == owner, datasets.c.complete]
            rows, following = page(connection, datasets, mine, size, before)
        return [_message(row) for row in rows], following

    def delete(self, owner: str, dataset: str) -> None:
        try:
            with self._database.write() as connection:
                if not connection.execute(datasets.delete().filter_by(owner=owner, id=dataset)).rowcount:
                    raise _not_found(dataset)
        except IntegrityError:
            raise RefusalError(
                Reason.WRONG_STATE, f"A job refers to the dataset {dataset}. Delete the job first."
            ) from None

    def expire(self, retention_seconds: float) -> int:
        """Delete old datasets that no job refers to, and uploads that a lost server left unfinished."""
        age = self._database.now() - datasets.c.create_time
        old = [~datasets.c.complete & (age > _ABANDONED_SECONDS)]
        if retention_seconds:
            used = sa.exists().where(jobs.c.dataset_id == datasets.c.id)
            old.append(datasets.c.complete & (age > retention_seconds) & ~used)
        some = sa.select(datasets.c.id).where(sa.or_(*old)).limit(20)
        with self._database.write(alone=True) as connection:
            return connection.execute(datasets.delete().where(datasets.c.id.in_(some))).rowcount


def require_dataset(connection: sa.Connection, owner: str, dataset: str) -> None:
    if not connection.scalar(sa.select(datasets.c.complete).filter_by(owner=owner, id=dataset)):
        raise _not_found(dataset)


def _not_found(dataset: str) -> RefusalError:
    return RefusalError(Reason.NOT_FOUND, f"You have no dataset {dataset} on this server. Upload it again.")


def _message(row: sa.Row[Any]) -> Dataset:
    dataset = Dataset(name=f"datasets/{row.id}", size_bytes=row.size_bytes)
    set_time(dataset.create_time, row.create_time)
    return dataset
