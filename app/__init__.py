"""Stagedoor: SAML 2.0 single sign-on for a studio's production-tracking site."""

__version__ = "0.2.0"
