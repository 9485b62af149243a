"""The Celery worker. Start it with `qgt worker`.

This folder is installed as `qgt._worker`, so that no `worker.py` of a user's can stand in for it.
"""

if __name__ != "qgt._worker":  # A checkout on the path would offer it under the bare name too.
    raise ModuleNotFoundError(f"No module named {__name__!r}", name=__name__)
