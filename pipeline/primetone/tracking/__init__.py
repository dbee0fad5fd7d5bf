"""Tracks, alerts and their events. Private."""
