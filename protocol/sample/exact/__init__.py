"""The exact body: Alice's readings themselves, when they fit the budget without loss.

`levels` turns a column into whole numbers, `packing` codes those in few bits, `body` is the format,
and `scheme` writes it. docs/wire-format-exact.md specifies it.
"""
