"""Every option, each declared once with its default, range and help. Nothing here loads NumPy."""
