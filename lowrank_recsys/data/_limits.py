"""How much input is taken. Each limit lies well above what real rating data needs."""

MEGABYTE = 2**20

# The header of a wide table of a million items fits.
LINE_BYTES = 16 * MEGABYTE
COLUMNS = 1_000_001
# Ten times the Netflix prize's ratings as text.
UNPACKED_BYTES = 32 * 1024 * MEGABYTE
# Rating files shrink 3 to 30 times when packed. Small files may shrink as much as they like.
PACKING_RATIO = 200
PACKING_RATIO_FROM_BYTES = 32 * MEGABYTE
# These two are parsed whole, and take several times their size in memory.
JSON_DOCUMENT_BYTES = 256 * MEGABYTE
SHEET_CELLS = 50_000_000
# Codes and sparse indices are int32.
ROWS = 2**31 - 1
# Parsing runs outside the GIL. With more threads than this, the work that holds the GIL is the bottleneck.
THREADS = 4
