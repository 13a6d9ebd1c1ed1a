"""Feather, which is Arrow's own file format, and Arrow streams."""

import pyarrow as pa

from bayesrate.tables.frames import with_plain_types
from bayesrate.tables.limits import check_bytes, check_shape


def is_feather(data: bytes) -> bool:
    return data.startswith((b"ARROW1\0\0", b"FEA1\0\0\0\0", b"\xff\xff\xff\xff"))


def read_feather(name: str, data: bytes) -> pa.Table:
    """Batches may be compressed, so the limits are checked after each."""
    if data.startswith(b"FEA1"):
        from pyarrow import feather

        first = feather.read_table(pa.BufferReader(data))
        schema, stored = first.schema, first.to_batches()
    elif data.startswith(b"ARROW1"):
        from pyarrow.dataset import IpcFileFormat

        file = pa.ipc.open_file(data)
        declared = IpcFileFormat().make_fragment(pa.py_buffer(data)).count_rows()
        check_shape(name, declared, len(file.schema))
        schema, stored = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        stored = pa.ipc.open_stream(data)
        schema = stored.schema
    batches, rows, size = [], 0, 0
    for batch in stored:
        check_shape(name, rows := rows + len(batch), len(schema))
        check_bytes(name, size := size + batch.nbytes)
        # Arrow trusts the offsets in a file, and a damaged one would crash the process.
        batch.validate(full=True)
        batches.append(batch)
    return with_plain_types(pa.Table.from_batches(batches, schema)).unify_dictionaries()
