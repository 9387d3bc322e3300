"""Users, their groups and their credentials. Only `changes.py` makes or changes a user."""
