"""Questions about a finished schedule or plan: interference, failures and rain."""
