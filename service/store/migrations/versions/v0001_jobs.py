"""Datasets, and jobs with their inputs, events, checkpoints and artifacts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _owned("datasets", _required("size_bytes", sa.BigInteger), _required("complete", sa.Boolean))
    _parts("dataset_parts", "dataset", _required("position", sa.Integer), sa.Column("file_name", sa.Text))
    _owned(
        "jobs",
        sa.Column("request_id", sa.Text),
        _required("kind", sa.Text),
        sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id", name="fk_jobs_dataset_id")),
        _required("state", sa.Text),
        sa.Column("start_time", sa.Double),
        sa.Column("end_time", sa.Double),
        _required("last_sequence", sa.BigInteger),
        _required("attempt", sa.Integer),
        _required("interruptions", sa.Integer),
        _required("run_seconds", sa.Double),
        sa.Column("lease_holder", sa.Text),
        sa.Column("lease_expire_time", sa.Double),
        _required("view", sa.LargeBinary),
        sa.UniqueConstraint("owner", "request_id", name="uq_jobs_owner_request_id"),
    )
    for columns in (["dataset_id"], ["end_time"], ["owner", "start_time"], ["state", "owner", "number"]):
        op.create_index(f"ix_jobs_{'_'.join(columns)}", "jobs", columns)
    _parts("job_inputs", "job")
    _parts("job_events", "job", _required("sequence", sa.BigInteger))
    _parts("job_checkpoints", "job", _required("name", sa.Text))
    _parts("job_artifacts", "job", _required("file_name", sa.Text))


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _owned(table: str, *rest: Any) -> None:
    op.create_table(
        table,
        _required("number", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        _required("id", sa.Text),
        _required("owner", sa.Text),
        _required("create_time", sa.Double),
        *rest,
        sa.PrimaryKeyConstraint("number", name=f"pk_{table}"),
        sa.UniqueConstraint("id", name=f"uq_{table}_id"),
    )
    op.create_index(f"ix_{table}_owner_number", table, ["owner", "number"])


def _parts(table: str, whole: str, *columns: sa.Column[Any]) -> None:
    """The first of the columns completes the key."""
    key = f"{whole}_id"
    op.create_table(
        table,
        _required(key, sa.Text),
        *columns,
        _required("content", sa.LargeBinary),
        sa.PrimaryKeyConstraint(key, *(column.name for column in columns[:1]), name=f"pk_{table}"),
        sa.ForeignKeyConstraint([key], [f"{whole}s.id"], name=f"fk_{table}_{key}", ondelete="CASCADE"),
    )
