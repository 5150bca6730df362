"""What a site list may leave open: its donors, its UEs and its equipment."""
