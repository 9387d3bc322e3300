"""The ways in that need no IdP: passwords, API tokens, and who is an admin."""
