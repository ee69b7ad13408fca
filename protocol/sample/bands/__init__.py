"""The banded code: the bits go where a vector's energy is.

A vector is taken to a basis, its rows or its cosines, and the coefficients are sorted into a few
bands of like size. Each band is coded at its own rate, and without bias. Bob weighs each band's
noise by his own energy there, so a wrong guess about his spectrum costs precision and not honesty.

`runs`, `vector` and `body` are the format. `costs`, `cutting`, `planning` and `shares` are how
Alice chooses, and `draft` and `encoding` run them. `reading`, `variance` and `gaps` are how Bob
measures. `banded` is the scheme.
"""
