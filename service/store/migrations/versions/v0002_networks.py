"""Trained networks, by owner and name."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "networks",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("owner", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("size_bytes", sa.BigInteger, nullable=False),
        sa.Column("view", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_networks"),
        sa.UniqueConstraint("owner", "name", name="uq_networks_owner_name"),
    )
    op.create_table(
        "network_files",
        sa.Column("network_number", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("network_number", name="pk_network_files"),
        sa.ForeignKeyConstraint(
            ["network_number"],
            ["networks.number"],
            name="fk_network_files_network_number",
            ondelete="CASCADE",
        ),
    )
