"""From sites to a network: candidate links, routing, site selection and random drops."""
