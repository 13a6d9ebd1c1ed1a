"""Pickling results that may hold a user's functions or PyMC objects."""

import pickle
from functools import cached_property


class PicklesWithoutCaches:
    """Leaves out what can be worked out again, such as compiled code, and keeps lambdas."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        def is_cache(name: str) -> bool:
            return isinstance(getattr(type(self), name, None), cached_property)

        return cloudpickle.dumps({k: v for k, v in vars(self).items() if not is_cache(k)})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
