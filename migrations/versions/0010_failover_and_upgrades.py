"""What lets a replica notice a failover, a wrong secret key, or a schema that it can still use."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"
is_incompatible = True  # Earlier programs stop at any newer schema.


def upgrade() -> None:
    op.add_column(
        "connections", sa.Column("revisions_nonce", sa.Text(), nullable=False, server_default="")
    )
    op.add_column("site", sa.Column("secret_key_check", sa.Text()))
    op.create_table(
        "schema_versions",
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("oldest_compatible", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("version", name="pk_schema_versions"),
    )
