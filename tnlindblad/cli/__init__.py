"""The command ``tnlindblad``, with one file for each of its commands.

Such a file has a ``PURPOSE``, ``add_arguments`` and ``execute``; its docstring is its help.
"""

from .entry import main

__all__ = ["main"]
