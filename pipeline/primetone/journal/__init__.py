"""The record of blocks: its format, writer, reader, recovery and replay. Private."""
