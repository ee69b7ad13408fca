"""The small body: a few dozen to a few hundred bits for each column, which a small chip can write.

Each column is turned into cosines. The first few, and any that stand out, are rounded with dither.
All the others are the tail, which is mixed and sent as one path of a tree code. Nothing is dropped,
so Bob's probe has no bias. docs/wire-format-small.md specifies it, and device/ writes it in C.

    gaps, layout                        which rows are coded, and in which coordinates
    randomness, levels, tree            the codes for the rounded values and for the tail
    column, body                        the fields
    offer, encoding, planning, coding   Alice's side, from the outside in
    probes, errors, repeats, sums       Bob's side
"""
