"""Precompiled forms of the most frequent statements, which go straight to the database's driver.

SQLAlchemy writes the SQL once. Its work for each call and each row would take several times as long
as the driver's, and the decider makes some twenty calls for a message.
"""

from collections import namedtuple
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from sqlalchemy import ARRAY, Connection, Delete, Dialect, Insert, Select, Table, insert
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, NoResultFound
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.types import TypeDecorator, TypeEngine

Values = Mapping[str, Any]
# The positions in a row whose values need converting, each with its function.
_Conversions = list[tuple[int, Callable[[Any], Any]]]
# PostgreSQL takes this many rows faster by COPY, although that needs round trips of its own.
MIN_COPIED_ROWS = 40
# The key in `Connection.info` of the function that ends the connection's pipeline.
_END_PIPELINE = "end pipeline"


def is_postgresql(connection: Connection) -> bool:
    """Whether the database is PostgreSQL, where each statement is a round trip."""
    return connection.dialect.name == "postgresql"


@contextmanager
def pipelined(connection: Connection) -> Iterator[None]:
    """Send the block's changes to PostgreSQL without waiting for each to be done.

    A change may then raise its error as late as the end of the block. Only prepared statements may
    run in it, since SQLAlchemy expects each result at once. A COPY ends the pipeline for the rest
    of the block, and blocks cannot be nested.
    """
    if not is_postgresql(connection):
        yield
        return
    driver: Any = connection.connection.driver_connection
    try:
        with ExitStack() as stack:
            stack.enter_context(driver.pipeline())
            connection.info[_END_PIPELINE] = stack.close
            stack.callback(connection.info.pop, _END_PIPELINE)
            yield
    except connection.dialect.loaded_dbapi.Error as error:
        raise _as_sqlalchemy_error(connection, error, statement=None) from error


def _as_sqlalchemy_error(connection: Connection, error: Any, statement: str | None) -> Any:
    """Wrap an error of the driver as SQLAlchemy does, and drop the connection if it is lost."""
    dialect = connection.dialect
    if dialect.is_disconnect(error, connection.connection, None):
        connection.invalidate(error)  # Or a failed rollback would hide the cause.
    return DBAPIError.instance(statement, None, error, dialect.loaded_dbapi.Error)


def _conversion(type_: TypeEngine[Any], dialect: Dialect, storing: bool) -> Any:
    """Return the function that converts a value of one of our own types; None for other types."""
    type_ = type_.dialect_impl(dialect)
    if isinstance(type_, ARRAY) and (each := _conversion(type_.item_type, dialect, storing)):
        return lambda items: list(map(each, items))
    if isinstance(type_, TypeDecorator):
        convert = type_.process_bind_param if storing else type_.process_result_value
        return lambda value: convert(value, dialect)
    return None


def _conversions(types: Iterable[TypeEngine[Any]], dialect: Dialect, storing: bool) -> _Conversions:
    found = enumerate(_conversion(type_, dialect, storing) for type_ in types)
    return [(position, convert) for position, convert in found if convert]


def _converted(row: Sequence[Any], conversions: _Conversions) -> Sequence[Any]:
    if conversions:
        row = list(row)
        for position, convert in conversions:
            row[position] = convert(row[position])
    return row


class _Compiled:
    """A statement's SQL for one engine, and the conversions of its parameters and its results."""

    def __init__(self, statement: Select[Any] | Insert | Delete, own_dialect: Dialect) -> None:
        # The parameters are passed by position, which is fastest in both drivers.
        style = "qmark" if own_dialect.name == "sqlite" else "format"
        dialect = type(own_dialect)(paramstyle=style)  # type: ignore[call-arg]
        compiled = statement.compile(dialect=dialect)
        assert isinstance(compiled, SQLCompiler)
        self.text = compiled.string
        binds = [(name, compiled.binds[name]) for name in compiled.positiontup or ()]
        self._names = [name for name, _ in binds]
        # SQLAlchemy turns the statement's own constants, such as a LIMIT, into parameters too. They
        # already have their values, and so are not marked `required`.
        self._given = {name: bind.value for name, bind in binds if not bind.required}
        self._storing = _conversions((bind.type for _, bind in binds), dialect, storing=True)
        columns = statement.selected_columns if isinstance(statement, Select) else ()
        self.loading = _conversions((column.type for column in columns), dialect, storing=False)

    def parameters(self, values: Values) -> Sequence[Any]:
        """Return the named values as the positional parameters that the driver takes."""
        values = {**self._given, **values} if self._given else values
        return _converted([values[name] for name in self._names], self._storing)


class _Prepared:
    """A statement that is compiled for each engine at its first use there."""

    def __init__(self, statement: Select[Any] | Insert | Delete) -> None:
        self.statement = statement
        self._by_engine: dict[str, _Compiled] = {}

    def _compiled(self, connection: Connection) -> _Compiled:
        dialect = connection.dialect
        if dialect.name not in self._by_engine:
            self._by_engine[dialect.name] = _Compiled(self._for_engine(connection), dialect)
        return self._by_engine[dialect.name]

    def _for_engine(self, connection: Connection) -> Select[Any] | Insert | Delete:
        return self.statement

    def _call(self, connection: Connection, call: Callable[[Any], Any]) -> Any:
        """Call the function with the driver's connection, and raise SQLAlchemy's exceptions."""
        is_pipelined = _END_PIPELINE in connection.info
        try:
            return call(connection.connection.driver_connection)
        except connection.dialect.loaded_dbapi.Error as error:
            # In a pipeline, the error may be that of an earlier statement.
            text = None if is_pipelined else self._compiled(connection).text
            raise _as_sqlalchemy_error(connection, error, text) from error


class Query(_Prepared):
    """A prepared SELECT, whose rows are named tuples."""

    def __init__(self, statement: Select[Any]) -> None:
        super().__init__(statement)
        names = statement.selected_columns.keys()
        self._make_row = namedtuple("_row", names, rename=True)._make  # type: ignore[attr-defined]

    def rows(self, connection: Connection, **values: object) -> Sequence[Any]:
        compiled = self._compiled(connection)
        parameters = compiled.parameters(values)

        def fetch(driver: Any) -> Any:
            if not is_postgresql(connection):
                return driver.execute(compiled.text, parameters).fetchall()
            # A cursor that repeats its statement takes half as long as a new one. Its results are
            # binary, since text has two characters for each byte of a body.
            if (cursor := connection.info.get(self)) is None:
                cursor = connection.info[self] = driver.cursor(binary=True)
            found = cursor.execute(compiled.text, parameters).fetchall()
            cursor.pgresult.clear()  # Or each connection would keep its last large record.
            return found

        found = self._call(connection, fetch)
        return [self._make_row(_converted(row, compiled.loading)) for row in found]

    def first_row(self, connection: Connection, **values: object) -> Any:
        """Return the first row, and raise NoResultFound if there is none."""
        if not (rows := self.rows(connection, **values)):
            raise NoResultFound
        return rows[0]


class Change(_Prepared):
    """A prepared statement that changes a table, and is run for any number of rows."""

    def run(self, connection: Connection, rows: Sequence[Values]) -> None:
        if not rows:
            return
        compiled = self._compiled(connection)
        parameters = list(map(compiled.parameters, rows))
        if len(rows) == 1:
            self._call(connection, lambda driver: driver.execute(compiled.text, parameters[0]))
        else:
            self._run_many(connection, parameters)

    def _run_many(self, connection: Connection, parameters: list[Sequence[Any]]) -> None:
        text = self._compiled(connection).text
        self._call(connection, lambda driver: driver.cursor().executemany(text, parameters))


class Append(Change):
    """An INSERT of whole rows. PostgreSQL gets many as one COPY, which costs far less."""

    def __init__(self, table: Table) -> None:
        super().__init__(insert(table))
        names = ", ".join(f'"{column.name}"' for column in table.columns)
        self._copy = f'COPY "{table.name}" ({names}) FROM STDIN (FORMAT BINARY)'
        stored = (getattr(column.type, "impl_instance", column.type) for column in table.columns)
        self._types = [{int: "int8", str: "text", bytes: "bytea"}[t.python_type] for t in stored]

    def _run_many(self, connection: Connection, parameters: list[Sequence[Any]]) -> None:
        def copy(driver: Any) -> None:
            if end_pipeline := connection.info.get(_END_PIPELINE):
                end_pipeline()  # A COPY cannot be part of one.
            with driver.cursor().copy(self._copy) as stream:
                stream.set_types(self._types)
                for row in parameters:
                    stream.write_row(row)

        if is_postgresql(connection) and len(parameters) >= MIN_COPIED_ROWS:
            self._call(connection, copy)
        else:
            super()._run_many(connection, parameters)


class Upsert(Change):
    """An INSERT that replaces any row with the same primary key."""

    def __init__(self, table: Table) -> None:
        super().__init__(insert(table))
        self._table = table

    def _for_engine(self, connection: Connection) -> Insert:
        table = self._table
        into = postgresql.insert(table) if is_postgresql(connection) else sqlite.insert(table)
        # `excluded` is SQL's name for the row that could not be inserted.
        new_values = {
            column.name: into.excluded[column.name]
            for column in table.columns
            if not column.primary_key
        }
        return into.on_conflict_do_update(index_elements=list(table.primary_key), set_=new_values)
