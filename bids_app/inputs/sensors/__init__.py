"""Channels, electrodes and the digitised head."""
