"""Columns of times: their step, and samples placed at their own times. Private."""
