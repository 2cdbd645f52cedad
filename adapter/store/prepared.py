"""Precompiled forms of the most frequent statements, which bypass SQLAlchemy's work per call.

On SQLite that work takes several times as long as the statement. On PostgreSQL it is small beside
the round trip to the server. So there the statements go through SQLAlchemy as usual, and
`BulkInsert` saves round trips by sending many rows as one statement.
"""

import sqlite3
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from sqlalchemy import (
    ARRAY,
    Connection,
    Delete,
    Insert,
    Select,
    Table,
    bindparam,
    func,
    insert,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, NoResultFound
from sqlalchemy.types import TypeEngine

from adapter.store.tables import Instant, instant_of, microseconds_of

Values = Mapping[str, Any]
_SQLITE = sqlite.dialect()


def is_postgresql(connection: Connection) -> bool:
    """Whether the database is PostgreSQL, where each statement is a round trip."""
    return connection.dialect.name == "postgresql"


def _instant_positions(types: Sequence[TypeEngine[Any]]) -> list[int]:
    """Return the positions of the `Instant` types: the only ones whose values need converting.

    An `Instant` is a datetime that is stored as microseconds since the epoch.
    """
    return [position for position, type_ in enumerate(types) if isinstance(type_, Instant)]


def _converted(row: list[Any], positions: list[int], convert: Callable[[Any], Any]) -> list[Any]:
    """Apply `convert` in place to the row's values at these positions, and return the row."""
    for position in positions:
        if row[position] is not None:
            row[position] = convert(row[position])
    return row


class _Compiled:
    """A statement's SQL text for SQLite, and the order of its parameters."""

    def __init__(self, statement: Select[Any] | Insert | Delete) -> None:
        compiled = statement.compile(dialect=_SQLITE)
        self.text = compiled.string
        self._names = compiled.positiontup or []
        binds = [compiled.binds[name] for name in self._names]
        # SQLAlchemy turns the statement's own constants, such as a LIMIT, into parameters too. They
        # already have their values, and so are not marked `required`.
        self._given = {
            name: bind.value
            for name, bind in zip(self._names, binds, strict=True)
            if not bind.required
        }
        self._instants = _instant_positions([bind.type for bind in binds])

    def parameters(self, values: Values) -> tuple[Any, ...]:
        """Return the named values as the positional parameters that the driver takes."""
        values = {**self._given, **values} if self._given else values
        row = [values[name] for name in self._names]
        return tuple(_converted(row, self._instants, microseconds_of))


class Query:
    """A prepared SELECT, whose rows are named tuples."""

    def __init__(self, statement: Select[Any]) -> None:
        self._statement = statement
        columns = statement.selected_columns
        self._instants = _instant_positions([column.type for column in columns])
        self._make_row = namedtuple("_row", columns.keys())._make  # type: ignore[attr-defined]

    @cached_property
    def _compiled(self) -> _Compiled:
        return _Compiled(self._statement)

    def rows(self, connection: Connection, **values: object) -> Sequence[Any]:
        if is_postgresql(connection):
            return connection.execute(self._statement, values).all()
        compiled, driver = self._compiled, connection.connection.driver_connection
        assert driver is not None
        try:
            found = driver.execute(compiled.text, compiled.parameters(values)).fetchall()
        except sqlite3.Error as error:
            # Callers expect SQLAlchemy's exceptions on both engines.
            raise DBAPIError.instance(compiled.text, None, error, sqlite3.Error) from error
        if self._instants:
            found = (_converted(list(row), self._instants, instant_of) for row in found)
        return list(map(self._make_row, found))

    def first_row(self, connection: Connection, **values: object) -> Any:
        """Return the first row, and raise NoResultFound if there is none."""
        if not (rows := self.rows(connection, **values)):
            raise NoResultFound
        return rows[0]


class Change:
    """A prepared INSERT or DELETE, which is run for any number of rows.

    If PostgreSQL needs other SQL than SQLite, `on_postgresql` is the statement to run there.
    """

    def __init__(self, statement: Insert | Delete, on_postgresql: Insert | None = None) -> None:
        self._statement = statement
        self._on_postgresql = statement if on_postgresql is None else on_postgresql

    @cached_property
    def _compiled(self) -> _Compiled:
        return _Compiled(self._statement)

    def run(self, connection: Connection, rows: Sequence[Values]) -> None:
        if not rows:
            return
        if is_postgresql(connection):
            self._run_on_postgresql(connection, rows)
        else:
            compiled = self._compiled
            connection.exec_driver_sql(compiled.text, list(map(compiled.parameters, rows)))

    def _run_on_postgresql(self, connection: Connection, rows: Sequence[Values]) -> None:
        connection.execute(self._on_postgresql, rows)


class BulkInsert(Change):
    """An INSERT of many small rows. PostgreSQL gets one statement, with an array per column."""

    def __init__(self, table: Table) -> None:
        self._names = table.columns.keys()
        arrays = (
            bindparam(f"all_{column.name}", type_=ARRAY(column.type)) for column in table.columns
        )
        # Selecting unnest() of several arrays zips them, which gives the rows back.
        unnested = select(*map(func.unnest, arrays))
        super().__init__(
            insert(table), on_postgresql=insert(table).from_select(self._names, unnested)
        )

    def _run_on_postgresql(self, connection: Connection, rows: Sequence[Values]) -> None:
        arrays = {f"all_{name}": [row[name] for row in rows] for name in self._names}
        connection.execute(self._on_postgresql, arrays)


def prepare_insert(table: Table) -> Change:
    return Change(insert(table))


def prepare_upsert(table: Table) -> Change:
    """Return an INSERT that replaces any row with the same primary key."""

    def upsert(into: sqlite.Insert | postgresql.Insert) -> Insert:
        # `excluded` is SQL's name for the row that could not be inserted.
        new_values = {
            column.name: into.excluded[column.name]
            for column in table.columns
            if not column.primary_key
        }
        return into.on_conflict_do_update(index_elements=list(table.primary_key), set_=new_values)

    return Change(upsert(sqlite.insert(table)), upsert(postgresql.insert(table)))
