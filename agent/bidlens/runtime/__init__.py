"""Everything with a clock or a disk: the journal, the event loop, health and metrics."""
