"""Set-up links, with which an IdP's admin fills in and tests a draft."""
