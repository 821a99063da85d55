"""The one way to read users' text files and tables, however they were saved.

What a file marks or shows is followed. What it leaves open, such as whether 1,234
is above a thousand, is named in a `TableError` together with the option that settles it.

`text.read_text` reads a text file, and `stream.TableStream` a table of any size, block by block.
`table.read_table` gathers those blocks for a table that fits in memory.
"""
