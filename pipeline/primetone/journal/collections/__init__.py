"""Journals as SigMF collections, and back. Private."""
