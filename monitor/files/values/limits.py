"""How much of a file we read before refusing it. docs/files.md states the same figures."""

MIB = 1 << 20

MAX_LINE = MIB
MAX_COLUMNS = 5_000

# Price and forecast files are held in memory. Files of messages are streamed, and have no limit.
MAX_BYTES = 256 * MIB
MAX_ROWS = 4_000_000
MAX_CELLS = 25_000_000

MAX_WORKBOOK_BYTES = 64 * MIB
MAX_SHEETS = 500
MAX_PARQUET_GROUP_BYTES = 512 * MIB
