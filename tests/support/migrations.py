"""Making a database look as it did before its latest migration."""

from adapter.store.tables import amount


def set_back_to_0005(database):
    with database.write() as connection:
        amount.drop(connection)
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '0005'")
