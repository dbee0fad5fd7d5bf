"""Errors, units, datatypes, settings files, logging and worker pools. Private."""
