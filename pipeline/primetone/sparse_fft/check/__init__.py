"""Holding an answer against samples that played no part in finding it. Private."""
