"""`pip install --upgrade` keeps the old code unless the version has gone up."""

import runpy

from packaging.version import Version

from app import __version__


def test_the_version_is_above_each_release(release):
    released = runpy.run_path(str(release / "app/__init__.py"))["__version__"]
    assert Version(__version__) > Version(released), "raise the version in app/__init__.py"
