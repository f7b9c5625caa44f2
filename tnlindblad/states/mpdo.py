from .base import State


class MPDOState(State):
    _kind = "mpdo"
