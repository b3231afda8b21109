from .linalg import polar
from .reference import NumpyBackend as NativeBackend
