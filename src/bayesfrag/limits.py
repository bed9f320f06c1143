"""Bounds on input, far above real use, so that a wrong file is refused before it fills the memory."""

MEGABYTE = 2**20
TABLE_BYTES = 256 * MEGABYTE
RECORD_BYTES = 64 * MEGABYTE
STUDY_BYTES = 1 * MEGABYTE
ARCHIVE_BYTES = 1024 * MEGABYTE
ARCHIVE_MEMBERS = 20_000
ROWS = 1_000_000
COMPONENTS = 24
GROUPS = 200
CONDITIONS = 200
# Scaled further than this, up or down, a record no longer looks like a real motion of that strength.
EXTREME_SCALE = 5.0
