"""Users, their groups and their ways in. Only `changes.py` makes or changes a user."""
