"""One module for each kind of shock, position, fit and analysis: its request, its result, and the function between.

Each sub-package is a subject, and lists its modules by role in its `__init__.py`; see app/engine/registry.py.
"""
