"""Judging a saved SAML response offline."""
