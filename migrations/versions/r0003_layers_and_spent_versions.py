"""Datasets as shared layers, and the version numbers of deleted things. Stored datasets stay as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "layers",
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("base_id", sa.Text),
        sa.Column("weight", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_layers"),
        sa.ForeignKeyConstraint(["base_id"], ["layers.id"], name="fk_layers_base_id"),
    )
    op.create_index("ix_layers_base_id", "layers", ["base_id"])
    op.create_table(
        "spent_versions",
        sa.Column("workspace", sa.Text, nullable=False),
        sa.Column("resource", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("workspace", "resource", "name", name="pk_spent_versions"),
    )
