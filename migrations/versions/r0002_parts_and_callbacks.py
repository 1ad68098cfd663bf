"""Jobs split into parts, and callbacks."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    columns: list[sa.Column[Any]] = [
        sa.Column("parts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("parts_left", sa.Integer, nullable=False, server_default="0"),
        sa.Column("spent", sa.Double, nullable=False, server_default="0"),
        sa.Column("callback", sa.Text),
        sa.Column("callback_due", sa.Double),
    ]
    for column in columns:
        op.add_column("jobs", column)
    op.create_index("ix_jobs_callback_due", "jobs", ["callback_due"])
    op.create_table(
        "job_parts",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("step", sa.Integer, nullable=False),
        sa.Column("start", sa.Integer, nullable=False),
        sa.Column("stop", sa.Integer, nullable=False),
        sa.Column("share", sa.Double, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("crashes", sa.Integer, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("lease_until", sa.Double),
        sa.Column("result", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_job_parts"),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name="fk_job_parts_job_id", ondelete="CASCADE"),
    )
    op.create_index("ix_job_parts_job_id_status_start", "job_parts", ["job_id", "status", "start"])
    op.create_index("ix_job_parts_status", "job_parts", ["status"])
