"""From what an IdP says of someone to their user here."""
