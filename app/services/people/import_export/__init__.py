"""Moving people in and out as files. Start at `imports.py` or `exports.py`."""
