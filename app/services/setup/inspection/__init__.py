"""Validating a saved SAML response offline."""
