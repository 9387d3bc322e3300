"""One cache of compiled SQL for all engines. Each test opens its own, and would compile anew."""

from sqlalchemy import Engine, event
from sqlalchemy.util import LRUCache


class _ByKindOfDatabase:
    """SQLAlchemy's keys begin with the engine's own dialect. Ours of one name are all alike."""

    def __init__(self):
        self._compiled = LRUCache(2000)

    def get(self, key):
        return self._compiled.get((key[0].name, *key[1:]))

    def __setitem__(self, key, compiled):
        self._compiled[key[0].name, *key[1:]] = compiled


def share_compiled_sql():
    shared = _ByKindOfDatabase()
    event.listen(
        Engine, "engine_connect", lambda each: each.execution_options(compiled_cache=shared)
    )
