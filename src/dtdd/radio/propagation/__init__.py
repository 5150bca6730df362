"""Path loss, line of sight and rain attenuation."""
