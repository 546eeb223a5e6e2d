"""Bounds on what an input may ask of the reader."""

#: Bytes in a file, and in a compressed file once it is unpacked.
MAX_FILE_BYTES = 256 * 2**20
#: Depth of expressions, blocks, structs and cell arrays.
MAX_NESTING = 64
#: Numbers in one array.
MAX_ELEMENTS = 25_000_000
#: Cells in one cell array.
MAX_CELLS = 1_000_000
#: Numbers that the statements of a file create or copy, in all.
MAX_WORK = 200_000_000
#: Tokens of code. A plain table, or a plain row of one, is a single token.
MAX_TOKENS = 1_000_000
#: Operations evaluated, loops included. A subscript or a call counts as several.
MAX_STEPS = 1_000_000
#: Other cases that a file loads, directly or not.
MAX_LOADS = 10
