"""pysaml2's model of an assertion, without its parsing of times.

It reads only times that end in Z, and slowly. `parse_time` does that instead, so these classes
just require that the times be there. They keep pysaml2's names, which its errors quote.
"""

from saml2 import saml

from app.saml.names import SAML


class AuthnStatement(saml.AuthnStatement):  # type: ignore[misc]
    c_attributes = saml.AuthnStatement.c_attributes | {
        "AuthnInstant": ("authn_instant", "string", True)
    }


class Assertion(saml.Assertion):  # type: ignore[misc]
    c_attributes = saml.Assertion.c_attributes | {"IssueInstant": ("issue_instant", "string", True)}
    c_children = saml.Assertion.c_children | {
        f"{SAML}AuthnStatement": ("authn_statement", [AuthnStatement])
    }
