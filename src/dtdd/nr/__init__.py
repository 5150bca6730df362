"""Everything about 5G NR: fitting a schedule to a carrier, and the standard's structures for it."""
