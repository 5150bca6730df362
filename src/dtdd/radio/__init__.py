"""Path loss, beamforming, link budgets and SINR to rate."""
