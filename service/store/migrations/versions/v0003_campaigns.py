"""Campaigns' set-ups and their devices' fits."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "campaign_setups",
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("job_id", name="pk_campaign_setups"),
        sa.ForeignKeyConstraint(
            ["job_id"], ["jobs.id"], name="fk_campaign_setups_job_id", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "campaign_fits",
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("unit", sa.Text, nullable=False),
        sa.Column("content", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "position", name="pk_campaign_fits"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_campaign_fits_job_id", ondelete="CASCADE"),
    )
    op.create_index("ix_campaign_fits_job_id_unit", "campaign_fits", ["job_id", "unit"])
