"""Credentials that need no IdP (passwords and API tokens), their rate limits, and admins."""
