"""The reader's error, and the sizes past which it refuses a table."""

# A larger table is refused at once, before it can fill the memory.
MOST_ROWS = 5_000_000
MOST_VALUES = 50_000_000


class TableError(Exception):
    """A table cannot be read. The caller turns this into a failed run, or into a refusal of the file."""


def check_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table of more than `MOST_ROWS` rows or `MOST_VALUES` values."""
    if rows > MOST_ROWS or rows * columns > MOST_VALUES:
        raise TableError(
            f"{source} has {rows:,} rows of {columns:,} wanted columns, over the {MOST_ROWS:,} rows or "
            f"{MOST_VALUES:,} values that a table may have. Split it."
        )
