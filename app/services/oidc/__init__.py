"""The OpenID provider. It sits on sessions, and `app/oidc` has its rules."""
