"""The engine for certified plans. Private."""
