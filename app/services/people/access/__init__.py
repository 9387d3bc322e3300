"""The one decision about access: the facts, the rules, and deciding again when they change."""
