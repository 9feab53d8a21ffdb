"""The tables as they are today. A change here needs a migration in migrations/versions/.

Times are seconds since 1970. `number` is the order of creation; `id` is what clients see.
"""

import sqlalchemy as sa

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)
_Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _part_of(table: str) -> sa.Column[str]:
    key = sa.ForeignKey(f"{table}s.id", ondelete="CASCADE")
    return sa.Column(f"{table}_id", sa.Text, key, primary_key=True)


datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("number", _Serial, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("create_time", sa.Double, nullable=False),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    sa.Column("complete", sa.Boolean, nullable=False),
    sa.Index(None, "owner", "number"),
)

dataset_parts = sa.Table(
    "dataset_parts",
    metadata,
    _part_of("dataset"),
    sa.Column("position", sa.Integer, primary_key=True),
    # With a name, the content is a piece of that file. Without, it is a fetfit.v1.Curve.
    sa.Column("file_name", sa.Text),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("number", _Serial, primary_key=True),
    sa.Column("id", sa.Text, nullable=False, unique=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("request_id", sa.Text),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("dataset_id", sa.Text, sa.ForeignKey("datasets.id"), index=True),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("create_time", sa.Double, nullable=False),
    sa.Column("start_time", sa.Double),
    sa.Column("end_time", sa.Double, index=True),
    sa.Column("last_sequence", sa.BigInteger, nullable=False),
    # One more at each claim. It is the fencing token: only the newest attempt can write.
    sa.Column("attempt", sa.Integer, nullable=False),
    # Attempts lost since the last checkpoint.
    sa.Column("interruptions", sa.Integer, nullable=False),
    sa.Column("run_seconds", sa.Double, nullable=False),
    sa.Column("lease_holder", sa.Text),
    sa.Column("lease_expire_time", sa.Double),
    # A fetfit.v1.Job with what clients see and no column holds.
    sa.Column("view", sa.LargeBinary, nullable=False),
    sa.UniqueConstraint("owner", "request_id"),
    sa.Index(None, "owner", "number"),
    sa.Index(None, "owner", "start_time"),
    sa.Index(None, "state", "owner", "number"),
)

job_inputs = sa.Table(
    "job_inputs",
    metadata,
    _part_of("job"),
    # The fetfit.v1.Job that the client sent. It may hold a large card, so it is kept out of the busy rows.
    sa.Column("content", sa.LargeBinary, nullable=False),
)

job_events = sa.Table(
    "job_events",
    metadata,
    _part_of("job"),
    sa.Column("sequence", sa.BigInteger, primary_key=True),
    # A fetfit.v1.JobEvent.
    sa.Column("content", sa.LargeBinary, nullable=False),
)

job_checkpoints = sa.Table(
    "job_checkpoints",
    metadata,
    _part_of("job"),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

job_artifacts = sa.Table(
    "job_artifacts",
    metadata,
    _part_of("job"),
    sa.Column("file_name", sa.Text, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

networks = sa.Table(
    "networks",
    metadata,
    sa.Column("number", _Serial, primary_key=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    # A fetfit.v1.Network.
    sa.Column("view", sa.LargeBinary, nullable=False),
    sa.UniqueConstraint("owner", "name"),
)

network_files = sa.Table(
    "network_files",
    metadata,
    sa.Column(
        "network_number",
        sa.BigInteger,
        sa.ForeignKey("networks.number", ondelete="CASCADE"),
        primary_key=True,
        autoincrement=False,
    ),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

campaign_setups = sa.Table(
    "campaign_setups",
    metadata,
    _part_of("job"),
    # JSON of core.campaigns.journal.Setup.
    sa.Column("content", sa.Text, nullable=False),
)

campaign_fits = sa.Table(
    "campaign_fits",
    metadata,
    _part_of("job"),
    sa.Column("position", sa.BigInteger, primary_key=True),
    sa.Column("unit", sa.Text, nullable=False),
    # JSON of core.campaigns.records.Fit.
    sa.Column("content", sa.Text, nullable=False),
    sa.Index(None, "job_id", "unit"),
)
