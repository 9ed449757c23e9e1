"""A table or a query in a database, through SQLAlchemy.

The address is in an environment variable, and never leaves this module: a driver's message is
cleared of it, and the driver's exception is not chained to ours.
"""

from __future__ import annotations

import os
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import pandas as pd

from workbench.errors import InputError, suggest
from workbench.files.formats.limits import check_room, too_large
from workbench.files.sources import Source
from workbench.words import install_extra

_ROWS_AT_ONCE = 20_000
_CELL_BYTES = 120  # as a Python object, and then in a table
_EXTRA = install_extra("database")
_EXAMPLES = "postgresql://user:password@host/name or sqlite:///book.db"
_SECRET = r"(?i)(?:password|passwd|pwd|secret|token)\w*=([^&;]+)"


def fetch(source: Source) -> pd.DataFrame:
    """The rows as they are now, read in a transaction that may not write."""
    try:
        import sqlalchemy
    except ImportError:
        raise InputError(
            f"{source.path} is in a database, which needs an extra. {_EXTRA}"
        ) from None
    address = os.environ.get(str(source.database), "").strip()
    if not address:
        raise InputError(
            f"The environment variable {source.database} is not set. Set it to the address of the "
            f"database that holds {source.path}, such as {_EXAMPLES}."
        )
    try:
        engine = sqlalchemy.create_engine(_url(address, source), poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:  # it is rolled back, never committed
            return _rows(connection, source)
    except MemoryError:
        message = str(too_large(source.path))
    except InputError as error:
        message = str(error)
    except ImportError as error:
        message = f"The address in {source.database} needs the driver {error.name}. Install it."
        message += f" {_EXTRA}" if error.name == "psycopg" else ""
    except Exception as error:  # each driver has errors of its own
        reason = " ".join(_without_secrets(str(getattr(error, "orig", error)), address).split())
        message = (
            f"{source.path} could not be read from the database in {source.database} "
            f"({reason[:400]}). Check that address, and the `table` or `query`."
        )
    raise InputError(message)


def _url(address: str, source: Source) -> Any:
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        url = make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address))
    except (ArgumentError, ValueError):
        url = None
    # After a bare @ in a password, the rest of it would be taken for the host, and looked up.
    if url is None or (url.password and re.search(r"://[^:]*:[^@]*@.*@", address)):
        raise InputError(
            f"{source.database} does not hold an address such as {_EXAMPLES}. "
            "In a password, write @ as %40."
        )
    file = url.database if url.get_backend_name() == "sqlite" and "uri" not in url.query else None
    if file and not Path(file).is_file():  # SQLite would create it
        raise InputError(f"{source.database} names {file}, which does not exist. Correct it.")
    if url.get_backend_name() == "postgresql" and url.get_driver_name().startswith("psycopg"):
        url = url.update_query_dict({"connect_timeout": url.query.get("connect_timeout", "20")})
    return url


def _without_secrets(message: str, address: str) -> str:
    secrets = {address, *re.findall(r"://[^:/]*:(.*)@", address), os.environ.get("PGPASSWORD", "")}
    secrets |= {*re.findall(_SECRET, address), *re.findall(_SECRET, unquote(address))}
    secrets |= {form for s in secrets for form in (unquote(s), quote(unquote(s), safe=""))}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        message = message.replace(secret, "***")
    return message


def _rows(connection: Any, source: Source) -> pd.DataFrame:
    dialect = connection.dialect.name
    if dialect == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    elif dialect in ("postgresql", "mysql", "mariadb"):
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    if dialect == "postgresql":  # else a scan may start where another session's has got to
        connection.exec_driver_sql("SELECT set_config('synchronize_seqscans', 'off', true)")
    if connection.dialect.driver == "psycopg":
        _accept_infinity(connection.connection.driver_connection.adapters)
    query = source.query or _whole_table(connection, source)
    options = {"no_parameters": True, "stream_results": True}
    with connection.exec_driver_sql(query, execution_options=options) as result:
        names = list(result.keys())
        columns: list[list[Any]] = [[] for _ in names]
        while rows := result.fetchmany(_ROWS_AT_ONCE):
            for column, values in zip(columns, zip(*rows, strict=True), strict=True):
                column += values
            count = len(columns[0])
            check_room(source.path, count * len(names) * _CELL_BYTES, f"over {count:,} rows")
    return pd.DataFrame(dict(enumerate(map(_typed, columns)))).set_axis(names, axis=1)


def _accept_infinity(adapters: Any) -> None:
    """PostgreSQL's date `infinity`, which stands for no end, is read as 31 December 9999."""
    from psycopg.types.datetime import DateLoader, TimestampLoader, TimestamptzLoader

    last = datetime(9999, 12, 31)
    for name, usual, end in (
        ("date", DateLoader, last.date()),
        ("timestamp", TimestampLoader, last),
        ("timestamptz", TimestamptzLoader, last.replace(tzinfo=UTC)),
    ):

        def load(self: Any, data: Any, usual: Any = usual, end: date = end) -> Any:
            return end if data == b"infinity" else usual.load(self, data)

        adapters.register_loader(name, type("OpenEnded", (usual,), {"load": load}))


def _whole_table(connection: Any, source: Source) -> str:
    """The query for a table or view, in the order of its primary key if it has one."""
    from sqlalchemy import inspect

    inspector, quoted = inspect(connection), connection.dialect.identifier_preparer.quote_identifier
    schema, _, name = str(source.table).rpartition(".")
    if not inspector.has_table(name, schema or None):
        known = inspector.get_table_names(schema or None) + inspector.get_view_names(schema or None)
        raise InputError(
            f"The database in {source.database} has no table '{source.table}'. "
            + suggest(name, known)
        )
    key = inspector.get_pk_constraint(name, schema or None)["constrained_columns"]
    order = f" ORDER BY {', '.join(map(quoted, key))}" if key else ""
    return f"SELECT * FROM {'.'.join(map(quoted, filter(None, [schema, name])))}{order}"


def _typed(values: list[Any]) -> Any:
    """A column of one type. SQLite lets text and numbers share a column, which is then text."""
    given = [value for value in values if value is not None]
    kinds = set(map(type, given))
    if kinds == {bool}:
        return pd.array(values, dtype="boolean")
    if kinds and kinds <= {int, Decimal} and all(_is_whole(value) for value in given):
        if max(map(abs, given)) < 2**63:  # a float would round a long id
            return pd.array([None if v is None else int(v) for v in values], dtype="Int64")
    elif kinds and kinds <= {int, float, Decimal}:
        return pd.array([float("nan" if v is None else v) for v in values], dtype="float64")
    elif kinds and kinds <= {date, datetime}:
        zoned = any(getattr(value, "tzinfo", None) for value in given)
        plain = [v and v.astimezone(UTC).replace(tzinfo=None) for v in values] if zoned else values
        return pd.DatetimeIndex(plain, dtype="datetime64[us]").tz_localize(UTC if zoned else None)
    return pd.array([None if value is None else str(value) for value in values], dtype="str")


def _is_whole(value: int | Decimal) -> bool:
    return isinstance(value, int) or value.as_tuple().exponent == 0
