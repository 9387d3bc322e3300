"""Connections and set-up links; a draft's keys, metadata and test; inspection; the switch."""
