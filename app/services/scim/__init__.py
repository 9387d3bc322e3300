"""SCIM: an IdP's directory creates, changes and removes its own users and groups."""
