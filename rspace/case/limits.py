"""Bounds on what an input may ask of the reader. The largest public case is 20 MB."""

#: Bytes in a file, and in a compressed file once it is unpacked.
MAX_FILE_BYTES = 512 * 2**20
#: Depth of brackets, blocks, structs and cell arrays.
MAX_NESTING = 40
#: Elements in one array.
MAX_ELEMENTS = 50_000_000
