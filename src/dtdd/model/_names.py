"""The words and numbers that settings are made of. The command line needs them before NumPy is loaded."""

DIRECTIONS = ("dl", "ul")
DL, UL = 0, 1

MULTIPLEXING = ("fdm", "tdm", "sdm")
FDM, TDM, SDM = 0, 1, 2

SYMBOLS = 14  # In a slot. The kernels count time in symbols.
