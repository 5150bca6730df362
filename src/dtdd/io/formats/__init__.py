"""File formats, one to a module. `io/_detect.py` chooses among those that hold sites, links or buildings."""
