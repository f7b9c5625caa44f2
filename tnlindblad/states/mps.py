from .base import State


class MPSEnsemble(State):
    _kind = "mps"
