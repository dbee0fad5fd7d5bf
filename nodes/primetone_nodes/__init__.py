"""The `primetone-node` command. The names in `__all__` are for writing a source of your own."""

from primetone_nodes._source import Gap, Source, SourceRequest

__all__ = ["Gap", "Source", "SourceRequest"]
Gap.__module__ = Source.__module__ = SourceRequest.__module__ = __name__  # as pickles name them
