"""What the two pages that edit a draft share: the console's, and a set-up link's."""

from fastapi import Response

from app.errors import ConfigIncomplete, InvalidInput, MetadataUnavailable, RevisionConflict

SHOWN_IN_PLACE = (InvalidInput, RevisionConflict, MetadataUnavailable, ConfigIncomplete)
"""Errors shown above the form, which keeps what was typed. Others get a page of their own."""


def certificate_file(pem: str) -> Response:
    """Okta and Entra ID take our certificate as a file, not from metadata."""
    headers = {"Content-Disposition": 'attachment; filename="stagedoor.pem"'}
    return Response(pem, media_type="application/x-pem-file", headers=headers)
