"""Alembic runs this. The connection comes from adapter.store.database, inside its transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
