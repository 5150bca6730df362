"""The words and numbers that settings are made of. The command line needs them before NumPy is loaded."""

DIRECTIONS = ("dl", "ul")
DL = 0
UL = 1

MULTIPLEXING = ("fdm", "tdm", "sdm")
FDM = 0
TDM = 1
SDM = 2

SYMBOLS = 14  # In a slot. The kernels count time in symbols.
