"""The files of a plan: sites with their roles and costs, candidate links, and equipment."""
