"""Lines that are valid, but may not mean what their writer thinks.

A doubt never changes a reading. It says how the line was read, and how to spell either meaning so
that no doubt is left.
"""
