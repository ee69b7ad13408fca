"""Bits, codes, mixing, schemes and the message. No I/O, clock or global randomness."""
