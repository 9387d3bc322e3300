"""Imports every module, for scripts/coverage. The tests do that before their tracing begins."""

import importlib
import pkgutil

import app

for module in pkgutil.walk_packages(app.__path__, "app."):
    importlib.import_module(module.name)
