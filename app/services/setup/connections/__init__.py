"""Connections: adding and changing one, and switching it on and off."""
