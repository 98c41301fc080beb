"""A program that reads a Parquet file, and writes its columns.

The first message gives the table's size from its metadata, so that the caller can refuse it before anything is
unpacked. Each column is then one message, and null ends them. A column is sent as its distinct values and each row's
index among them: the message has the `texts`, and is followed by the bytes of the numbers (float64) and of the indexes
(int32). An index counts the texts first and then the numbers. A column that cannot be read has only its name.
A time zone that is not known is sent in place of its column, and ends the program.
"""

import json
import os
import struct
import sys
from collections.abc import Iterator
from typing import Any

if __name__ == "__main__":
    # Arrow's own allocator reserves a gigabyte at a time, which would count against the limit on memory.
    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
    # PyArrow would load these two if it could, which takes longer than reading most files.
    sys.modules.update(dict.fromkeys(("numpy", "pandas")))  # type: ignore[arg-type]

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

_EXACT_DIGITS = 15
"""A whole number with more digits, such as a long id, stays text, since a float would round it."""
_MAX_ID_BYTES = 32
"""Bytes that are not text are read in hexadecimal up to this length, as a UUID or a hash may be a claim's id."""
_PERIODS_IN_A_YEAR = {"Y": 1, "A": 1, "Q": 4, "M": 12}


def _as_half_precision(number: float) -> float:
    """The number of fewest digits that rounds to this float16."""
    for digits in range(1, 5):
        short = float(f"{number:.{digits}g}")
        if abs(short) <= 65504 and struct.pack("e", short) == struct.pack("e", number):
            return short
    return number


def _from_periods(counts: Any, frequency: str) -> Any:
    """Days or years from pandas's periods, which are stored as counts from 1970."""
    if frequency == "D":
        return counts.cast(pa.int32()).cast(pa.date32())
    if frequency[0] not in _PERIODS_IN_A_YEAR:
        raise NotImplementedError
    years = pc.floor(pc.divide(counts.cast(pa.float64()), _PERIODS_IN_A_YEAR[frequency[0]]))
    return pc.add(years, 1970)


def _local_times(times: Any) -> Any:
    if times.type.tz in (None, "UTC"):  # these need no table of time zones, which a system may lack
        return times.cast(pa.timestamp(times.type.unit))
    try:
        return pc.local_timestamp(times)
    except pa.ArrowInvalid:
        _send({"unknown_time_zone": times.type.tz})
        raise


def _simplified(column: Any, field: Any) -> Any:
    """The column in a type whose distinct values can be found. A time becomes its date in its own time zone."""
    extension = field.metadata or {}
    if extension.get(b"ARROW:extension:name") == b"pandas.period":
        return _from_periods(column, json.loads(extension[b"ARROW:extension:metadata"])["freq"])
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if types.is_timestamp(column.type):
        return _local_times(column).cast(pa.date32())
    if types.is_float16(column.type):
        return column.cast(pa.float32())
    if types.is_decimal(column.type) and column.type.bit_width < 128:
        return column.cast(pa.decimal128(column.type.precision, column.type.scale))
    return column.cast(pa.string()) if types.is_null(column.type) else column


def _bytes_as_texts(values: Any) -> list[str]:
    """Older writers store text as plain bytes."""
    try:
        return list(values.cast(pa.large_string()).to_pylist())
    except pa.ArrowInvalid:
        if pc.max(pc.binary_length(values)).as_py() > _MAX_ID_BYTES:
            raise NotImplementedError from None
        return [each.hex() for each in values.to_pylist()]


def _as_numbers(values: Any, stored_type: Any) -> Any:
    """Distinct values as float64, or None if they are to be sent as text."""
    if types.is_float16(stored_type):
        return pa.array(map(_as_half_precision, values.to_pylist()), pa.float64())
    if types.is_float64(values.type):
        return values
    if not (types.is_floating(values.type) or types.is_integer(values.type) or types.is_decimal(values.type)):
        return None
    # By way of its digits, a float32 of 0.1 becomes 0.1, as in a CSV file, and not 0.10000000149.
    numbers = values.cast(pa.string()).cast(pa.float64())
    is_whole = types.is_integer(values.type) or (types.is_decimal(values.type) and values.type.scale == 0)
    if is_whole and (pc.max(pc.abs(numbers)).as_py() or 0) >= 10**_EXACT_DIGITS:
        return None
    return numbers


def _as_texts(values: Any) -> list[str]:
    if types.is_boolean(values.type):
        return [str(each).upper() for each in values.to_pylist()]
    if types.is_duration(values.type):  # with its unit, so that it is not taken for an amount
        return [f"{each} {values.type.unit}" for each in values.cast(pa.int64()).to_pylist()]
    are_bytes = "binary" in str(values.type)
    texts = _bytes_as_texts(values) if are_bytes else values.cast(pa.large_string()).to_pylist()
    return [text.replace("\0", "").strip() for text in texts]


def _bytes_of(array: Any) -> bytes:
    width = array.type.byte_width
    return bytes(array.buffers()[1].slice(array.offset * width, len(array) * width)) if len(array) else b""


def _send(message: object, *arrays: Any) -> None:
    sys.stdout.buffer.write(json.dumps(message, ensure_ascii=False).encode(errors="replace") + b"\n")
    for array in arrays:
        sys.stdout.buffer.write(_bytes_of(array))
    sys.stdout.buffer.flush()


def _send_column(name: str, field: Any, column: Any) -> None:
    """The first text is always the empty one, which a null stands for."""
    try:
        if types.is_dictionary(column.type) and not _holds_text(column.type.value_type):
            column = column.cast(column.type.value_type)
        encoded = _simplified(column.combine_chunks(), field).dictionary_encode()
        numbers = _as_numbers(encoded.dictionary, field.type)
        texts = ["", *_as_texts(encoded.dictionary)] if numbers is None else [""]
    except NotImplementedError:
        _send({"name": name})
        return
    if numbers is None:
        numbers = pa.array([], pa.float64())
    indexes = pc.add(encoded.indices.cast(pa.int32()), pa.scalar(1, pa.int32())).fill_null(0)
    _send({"name": name, "texts": texts, "numbers": len(numbers)}, numbers, indexes)


def _holds_text(kind: Any) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _is_nested(field: Any) -> bool:
    return bool(types.is_nested(getattr(field.type, "storage_type", field.type)))


def _named_ranges(schema: Any) -> Iterator[tuple[str, range]]:
    """An index of evenly spaced numbers, such as years or event ids, which pandas keeps in the metadata alone."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("kind") == "range" and index.get("name") is not None:
            yield str(index["name"]), range(index["start"], index["stop"], index["step"])


def _name_of(field: Any) -> str:
    """An index that has no name in pandas is called what pandas calls it when it makes it a column."""
    return "index" if field.name.startswith("__index_level_") else str(field.name)


def _chunks(metadata: Any, fields: list[Any]) -> Iterator[Any]:
    """The metadata of these columns in each group of rows."""
    names = {field.name for field in fields}
    places = [place for place in range(metadata.num_columns) if metadata.schema.column(place).path in names]
    for number in range(metadata.num_row_groups):
        yield from map(metadata.row_group(number).column, places)


def _row_count(metadata: Any) -> int:
    """The rows are counted both ways, since a damaged file's total may be less than its groups of rows hold."""
    in_groups = sum(metadata.row_group(number).num_rows for number in range(metadata.num_row_groups))
    return int(max(metadata.num_rows, in_groups))


def _read_table(content: Any, metadata: Any, fields: list[Any], are_all: bool) -> Any:
    # Text is read as a dictionary, so that one long text in every row is not copied for each. Arrow cannot do that
    # for text that is stored as differences.
    texts = [field for field in fields if _holds_text(field.type)]
    as_differences = {chunk.path_in_schema for chunk in _chunks(metadata, texts) if "DELTA" in str(chunk.encodings)}
    file = pq.ParquetFile(
        content,
        read_dictionary=[field.name for field in texts if field.name not in as_differences],
        coerce_int96_timestamp_unit="ms",  # in nanoseconds, a date such as 9999-12-31 would wrap around
        pre_buffer=False,
        page_checksum_verification=True,
    )
    table = file.read(None if are_all else list(dict.fromkeys(field.name for field in fields)), use_threads=False)
    table.validate(full=True)
    if fields and table.num_rows != _row_count(metadata):
        sys.exit("The file does not hold as many rows as it says.")
    return table


def main() -> None:
    content = pa.py_buffer(sys.stdin.buffer.read())
    described = pq.ParquetFile(content)
    schema = described.schema_arrow
    fields = [field for field in schema if not _is_nested(field)]
    rows = _row_count(described.metadata)
    ranges = [(name, values) for name, values in _named_ranges(schema) if len(values) == rows]
    unpacked_bytes = sum(chunk.total_uncompressed_size for chunk in _chunks(described.metadata, fields))
    _send({"rows": rows, "columns": len(schema) + len(ranges), "bytes": unpacked_bytes})

    for name, values in ranges:
        _send_column(name, pa.field(name, pa.int64()), pa.chunked_array([pa.array(values, pa.int64())]))
    table = _read_table(content, described.metadata, fields, are_all=len(fields) == len(schema))
    for field, column in zip(table.schema, table.columns, strict=True):
        if not _is_nested(field):
            _send_column(_name_of(field), field, column)
    for field in filter(_is_nested, schema):
        _send({"name": field.name})
    _send(None)


if __name__ == "__main__":
    main()
